version: 1
extends: sionna-canyon
description: 5G NR beacons, reports and beam failure on the ray-traced street. Needs Sionna.

variables:
  episodes: 30
  fading: coherent
  symbols: 16             # makes the policies expect the noise that L1-RSRP has
  rate: adaptive
  report: nr
  report_error_db: 1
  report_delay_frames: 1
  tx_power_dbm: -5        # leaves the best beam about 20 dB of SNR
  sample_rate_hz: 122.88e6
  cell_id: 1

rename: {beacon_tx: nr_tx, matched_filter: nr_rx}
blocks:
  channel:
    takes: [tx_power_dbm, sample_rate_hz]
    bandwidth_hz: 95.04e6 # the 66 resource blocks of a 100 MHz carrier
    noise_figure_db: 7
    bs_element: tr38901
    ue_element: tr38901
    slots: 160            # 20 ms, the period of the SS/PBCH bursts
    slot_s: 125e-6
    neighbour_slots: 2    # with several stations; a symbol on either side of another cell's beacons
    max_power_ratio_db: 0
    blockage_probability: 1
    blockage_db: 35
    blockage_frames: 15
  nr_tx: {type: nr_tx, takes: [sample_rate_hz, cell_id]}
  nr_rx: {type: nr_rx, takes: [sample_rate_hz, cell_id]}
  beam_failure: {type: beam_failure, process: link, takes: [seed]}
  data_phase: {type: nr_data_phase}
  policy: {adaptive_rate: true}

insert:
  - channel.frame -> beam_failure -> policy
  - detector.report -> beam_failure -> feedback
  - nr_tx.data -> beam_failure -> channel
  - channel.reception -> beam_failure -> data_phase
connections:
  - beam_failure.listen -> nr_tx
  - nr_rx.ssb -> beam_failure
  - beam_failure.recovery -> policy
