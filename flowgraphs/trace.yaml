version: 1
extends: highway
description: Measured beam powers, replayed a row a frame.

variables:
  episodes: null          # null scores every pass
  powers: null            # .npy, .npz, .mat or CSV: a row a sweep, a column a beam
  passes: null            # the pass of each row
  unit: auto              # linear or db
  frame_s: null           # the time between rows; null takes the table's times, or else 20 ms
  train_fraction: null    # leading share of passes that is not scored; 0.7 for gain-aware, else 0
  probes: 3.2             # mean beacons a frame, for all users together; null is 2 for each of several

blocks:
  channel:
    type: trace_channel
    takes: [powers, passes, unit, frame_s, train_fraction, model]
  policy:
    takes: [probes]
    step_db: ${feedback_step_db}
