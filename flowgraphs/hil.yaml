version: 1
extends: highway
description: A radio in the loop over gr-zeromq; by default an emulated one on the highway.

variables:
  episodes: 100
  rho_db: null            # null takes the radio's word, or else calibrates
  to_radio: null          # for examples/radio.grc: tcp://127.0.0.1:5601
  from_radio: null        # and tcp://127.0.0.1:5602
  format: pdu             # or stream
  pattern: push-pull      # or pub-sub, req-rep
  beams: null             # null asks the radio
  calibrate: null         # true measures SNR_BA and ρ, whatever the radio says
  sample_rate_hz: 100e6
  max_offset_hz: 500e3    # of the carrier
  paced: false            # true keeps the 400 µs slot and the 20 ms frame
  turnaround_slots: null  # from a scan to the next action; null is 1, or 3 when paced
  timeout_s: 1            # an answer that takes longer is lost
  silence_s: 10           # ends the run
  self_test: null         # false skips the test of the radio's wiring
  miswired: null          # a fault in the emulator's wiring, such as broken-pin
  faults: 0               # share of its messages that the emulator spoils

rename: {channel: radio}
blocks:
  emulator:               # first, since the radio block waits for it
    type: emulator
    process: emulator
    restarts: 3
    unless: ${to_radio}
    channel: road_channel
    options: {snr_db: "${snr_db}", symbols: "${symbols}", stations: "${stations}"}
    takes: [format, pattern, faults, miswired, seed]
  radio:
    type: iq_radio
    takes: [to_radio, from_radio, format, pattern, beams, calibrate, model, self_test,
            paced, turnaround_slots, sample_rate_hz, max_offset_hz, timeout_s, silence_s]
  synchroniser: {type: synchroniser, process: link, takes: [sample_rate_hz, max_offset_hz]}
  pacer: {type: pacer, process: link, takes: [paced]}
  policy:
    process: link         # waking another process takes much of a slot
    step_db: ${feedback_step_db}
  feedback_log: {process: link}
  learner: {restarts: 3}

connections:
  - radio.report -> pacer # rounds that were lost
insert:
  - radio.burst -> synchroniser -> matched_filter
  - radio.frame -> pacer -> policy
  - policy.action -> pacer -> beacon_tx
  - feedback.report -> pacer -> policy
