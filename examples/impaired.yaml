version: 1
extends: highway
description: The highway through a real front end and a faulty feedback link.

variables:
  placement: single
  sync_learning: true
  learner: truth

remove: [feedback, telemetry, feedback_log]
blocks:
  timing_offset:
    {type: timing_offset, process: link, delay_samples: 2.4, jitter_samples: 0.5, takes: [seed]}
  carrier_offset: {type: carrier_offset, process: link, offset_hz: 300e3, takes: [seed]}
  phase_noise: {type: phase_noise, process: link, linewidth_hz: 10e3, takes: [seed]}
  adc: {type: adc, process: link, bits: 6, full_scale: 24}
  synchroniser: {type: synchroniser, process: link}
  lost_feedback: {type: feedback_faults, process: link, lost: 0.02, takes: [seed]}
  wrong_feedback: {type: feedback_faults, process: link, wrong: 0.02, takes: [seed]}
  late_feedback: {type: feedback_faults, process: link, late: 0.02, takes: [seed]}

insert:
  - channel.burst -> timing_offset -> carrier_offset -> phase_noise -> adc -> synchroniser
    -> matched_filter
  - detector.report -> lost_feedback -> wrong_feedback -> late_feedback -> policy
