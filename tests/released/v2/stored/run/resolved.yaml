version: 1
description: The paper's abstraction, a Markov strongest beam under the binary 
  SNR model.
placement: processes
blocks:
  channel:
    type: markov_channel
    process: link
    restarts: 0
    snr_db: 20.0
    rho_db: -10.2
    slots: 50
    symbols: 64
    slot_s: 0.0004
    report: nr
    report_error_db: 0.0
    report_delay_frames: 1
    report_period_frames: 1
    turnaround_slots: 1
    episodes: 5
    seed: 0
    chain: null
  beacon_tx:
    type: beacon_tx
    process: link
    restarts: 0
  matched_filter:
    type: matched_filter
    process: link
    restarts: 0
    noise_power: 1.0
  detector:
    type: detector
    process: link
    restarts: 0
    seed: 0
  feedback:
    type: feedback
    process: link
    restarts: 0
    step_db: 0.0
  data_phase:
    type: data_phase
    process: link
    restarts: 0
  metrics:
    type: metrics
    process: link
    restarts: 0
    passes_per_point: 5
    spool: null
  telemetry:
    type: telemetry
    process: link
    restarts: 0
    frames: 150
  policy:
    type: policy
    process: policy
    restarts: 0
    policy: pbvi
    beliefs: null
    scan_size: null
    spacing: null
    sweep_step: null
    sweep_period: null
    track_period: null
    drop_db: null
    smoothing: null
    probes: null
    step_db: null
    adaptive_rate: null
    options: {}
    acks: false
  feedback_log:
    type: feedback_log
    process: policy
    restarts: 0
  learner:
    type: learner
    process: learner
    restarts: 0
    learner: baum-welch
    evidence: null
    sync: true
    epoch_episodes: 5
    model: null
    frozen: false
    seed: 0
    options: {}
connections:
- channel.strongest -> policy.strongest
- channel.frame -> policy.frame
- policy.action -> beacon_tx.action
- beacon_tx.burst -> channel.burst
- beacon_tx.data -> channel.data
- channel.burst -> matched_filter.burst
- matched_filter.gamma -> detector.gamma
- detector.report -> feedback.report
- feedback.report -> policy.report
- channel.reception -> data_phase.reception
- data_phase.result -> metrics.result
- data_phase.ack -> policy.ack
- policy.evidence -> learner.evidence
- policy.evidence -> feedback_log.evidence
- learner.model -> policy.model
- learner.model -> metrics.model
- feedback.report -> telemetry.report
- data_phase.result -> telemetry.result
- metrics.curves -> telemetry.curves
- channel.link -> beacon_tx.link
- channel.link -> matched_filter.link
- channel.link -> detector.link
- channel.link -> data_phase.link
- channel.link -> metrics.link
- channel.truth -> metrics.truth
- channel.link -> policy.link
- channel.survey -> policy.survey
- channel.truth -> policy.truth
- channel.gains -> feedback_log.gains
- policy.states -> feedback_log.states
- channel.gains -> learner.gains
- policy.states -> learner.states
- channel.truth -> learner.truth
