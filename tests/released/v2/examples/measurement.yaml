version: 1
extends: measurement
description: A radio that returns a power for each beam.

variables:
  address: null           # for examples/measurement_client.py: tcp://127.0.0.1:5611
