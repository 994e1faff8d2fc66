version: 1
extends: measurement
description: A radio that owns the loop, and asks for each action.

variables:
  address: null           # for examples/policy_client.py: tcp://127.0.0.1:5612
  planned: true           # offer each frame's plan to a radio that asks for it

blocks:
  emulator: {hook: policy}
  radio: {type: policy_service, takes: [planned]}

connections:
  - policy.plan -> radio
