version: 1
description: The paper's straight two-lane highway, in line of sight.

variables:
  episodes: 300
  seed: 0
  snr_db: 20
  tx_power_dbm: null      # with the next two, a link budget in place of snr_db
  bandwidth_hz: null
  noise_figure_db: null
  rho_db: null            # null derives ρ from the channel
  speed_mps: 30
  symbols: 64             # in a beacon
  policy: pbvi            # see `beamtrack list policy`, or give module:Class
  learner: drvae          # see `beamtrack list learner`
  model: null             # a saved model to start from
  evidence: null          # gains or binary: how the learner reads reports; null is gains if known
  report: all             # nr: the strongest four beams, in NR's steps
  report_error_db: 0      # Gaussian error on each reported power
  report_delay_frames: 0  # until a report can be used
  report_period_frames: 1 # one frame in so many may scan
  feedback_step_db: 0     # 1 rounds the reported Γ as L1-RSRP does
  rate: null              # of the data: fixed, or adaptive to the SNR; null is fixed
  acks: false             # gain-aware: use acknowledgements of data
  codebook_shape: null    # [rows, columns], for gain-aware and climb; gain-aware can find it itself
  beam_angles: null       # or where each beam points: an angle, or [azimuth, elevation]
  stations: null          # several: see docs/stations.md
  handover: ltm           # or baseline, or cho
  preparation_s: null     # of a handover; null takes the procedure's usual times
  interruption_s: null
  users: 1                # several: see docs/users.md
  scheduler: pf           # or round-robin, or max-rate
  rf_chains: 1            # users that a station serves at once
  placement: processes    # or single
  sync_learning: false    # true waits at each epoch, so that a seed repeats exactly

placement: ${placement}

blocks:
  channel:                # `beamtrack list road_channel` shows the paper's road and arrays
    type: road_channel
    process: link
    takes: [episodes, seed, snr_db, tx_power_dbm, bandwidth_hz, noise_figure_db, rho_db, speed_mps,
            symbols, report, report_error_db, report_delay_frames, report_period_frames, rate,
            stations, handover, preparation_s, interruption_s, users, scheduler, rf_chains]
  beacon_tx: {type: beacon_tx, process: link}
  matched_filter: {type: matched_filter, process: link}
  detector: {type: detector, process: link, takes: [seed]}
  feedback: {type: feedback, process: link, step_db: "${feedback_step_db}"}
  data_phase: {type: data_phase, process: link}
  metrics: {type: metrics, process: link}
  telemetry: {type: telemetry, process: link}
  policy: {type: policy, process: policy, takes: [policy, acks], shape: "${codebook_shape}",
           angles: "${beam_angles}"}
  feedback_log: {type: feedback_log, process: policy}
  learner: {type: learner, process: learner, takes: [learner, model, evidence, seed],
            sync: "${sync_learning}"}

setup: [channel, policy]  # these feed every set-up input, by the port's name
connections:
  - channel -> policy     # the frame clock
  - policy -> beacon_tx -> channel -> matched_filter -> detector -> feedback -> policy
  - channel.reception -> data_phase -> metrics, policy
  - policy.evidence -> learner, feedback_log
  - learner.model -> policy, metrics
  - feedback, data_phase, metrics -> telemetry
