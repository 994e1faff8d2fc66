version: 1
extends: nr
description: nr for 16 users, with wide beams for the blocks and narrow ones for data. Needs Sionna.

variables:
  episodes: 64
  users: 16
  policy: gain-aware      # the standard's own way is hierarchy
  learner: baum-welch
  probes: null            # mean CSI-RS a frame for all users; null leaves it to the policy
  wide_beams: [4, 2]      # across and down, for the SS/PBCH blocks
  narrow_beams: [16, 4]   # for CSI-RS and data
  ue_beams: [4, 1]        # the UE tries one in each burst
  indication_s: 3e-3      # until a new beam applies
  report_period_frames: 1 # up to 8, for a report every 160 ms
  tx_power_dbm: 5

blocks:
  channel:
    takes: [wide_beams, ue_beams, indication_s]
    bs_beams: ${narrow_beams}
    ue_array: [4, 2]
    cells: 320            # the site map has a cell for each traced point
  ue_beams: {type: ue_beams, process: link}
  policy: {takes: [probes]}

insert:
  - nr_tx.burst -> ue_beams -> channel
  - beam_failure.data -> ue_beams -> channel
  - nr_rx.gamma -> ue_beams -> detector
