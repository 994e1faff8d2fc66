version: 1
extends: sionna-canyon
description: NR's beam management without its waveforms, on the ray-traced street. Needs Sionna.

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
  report: nr
  report_error_db: 1
  report_delay_frames: 1
  report_period_frames: 1 # up to 8, for a report every 160 ms
  rate: adaptive
  fading: none            # as over a wide band
  symbols: 16
  tx_power_dbm: 5
  bandwidth_hz: 95.04e6
  noise_figure_db: 7

blocks:
  channel:
    takes: [wide_beams, ue_beams, indication_s]
    bs_beams: ${narrow_beams}
    ue_array: [4, 2]
    cells: 320            # the site map has a cell for each traced point
    bs_element: tr38901
    ue_element: tr38901
    slots: 2240           # 20 ms of OFDM symbols at 120 kHz; a CSI-RS takes one
    slot_s: 8.928571428571429e-6
    block_slots: 4
    turnaround_slots: 2
    blockage_probability: 1
    blockage_db: 35
    blockage_frames: 15
  ue_beams: {type: ue_beams, process: link}
  policy: {takes: [probes]}

insert:
  - beacon_tx.burst -> ue_beams -> channel
  - beacon_tx.data -> ue_beams -> channel
  - matched_filter.gamma -> ue_beams -> detector
