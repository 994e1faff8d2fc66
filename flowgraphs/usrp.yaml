version: 1
extends: hil
description: A USRP pair behind stock GNU Radio blocks; by default an emulated one on the highway.

variables:
  to_radio: null          # for examples/usrp.grc: tcp://127.0.0.1:5601
  from_radio: null        # and tcp://127.0.0.1:5602
  beams: null             # a real array's must be given
  usrp: null              # the model, such as b210, which brings its rate, bank, pins and queue
  rx_usrp: null           # the receiver's, if it is another
  sample_rate_hz: 8e6     # or the model's
  samples_per_symbol: 4
  settle_s: 10e-6         # from a beam's command to its burst
  lockstep: null          # true for a simulated radio whose clock waits for the loop
  latency_samples: 1500   # of the emulator
  clock_ppm: 10           # likewise

blocks:
  emulator:
    type: usrp_emulator
    format: stream
    pattern: push-pull
    faults: 0
    takes: [usrp, rx_usrp, sample_rate_hz, samples_per_symbol, latency_samples, clock_ppm, paced, lockstep]
  radio:
    type: usrp_radio
    format: stream
    pattern: push-pull
    max_offset_hz: 0
    takes: [usrp, rx_usrp, samples_per_symbol, settle_s, lockstep]
  synchroniser: {max_offset_hz: 0}  # the radio block has taken the offset out
