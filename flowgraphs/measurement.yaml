version: 1
extends: highway
description: A radio that returns a power for each beam.

variables:
  episodes: 100
  learner: baum-welch
  address: null           # for examples/measurement_client.py: tcp://127.0.0.1:5611
  self_test: null         # false skips the test of the radio's wiring
  miswired: null          # a fault in the emulator's wiring, such as broken-pin
  faults: 0               # share of its messages that the emulator spoils

remove: [beacon_tx, matched_filter, feedback]
rename: {channel: radio}
blocks:
  emulator:               # plays the radio, unless an address is given
    type: emulator
    process: emulator
    hook: measurement
    unless: ${address}
    options: {snr_db: "${snr_db}", symbols: "${symbols}", stations: "${stations}"}
    takes: [faults, miswired, seed]
  radio: {type: measurement_radio, takes: [address, model, self_test]}
  policy: {process: link}
  feedback_log: {process: link}
  learner: {restarts: 3}

connections:
  - policy.action -> radio -> detector
  - radio.report -> policy  # rounds that were lost
