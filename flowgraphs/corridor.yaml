version: 1
extends: highway
description: Three stations on alternate sides of a road, with lorries in both neighbouring lanes.

variables:
  episodes: 50
  stations: 3             # evenly along the road, or a list that gives each its position_m
  tx_power_dbm: 10
  bandwidth_hz: 400e6
  noise_figure_db: 7
  speed_mps: 14
  rate: adaptive
  policy: gain-aware
  learner: baum-welch
  probes: null            # mean beacons a frame; null is 3.2, or for a3 and ltm, full sweeps
  station_rule: ltm       # or a3: chooses the station for the paper's policies
  survey: map             # or sweeps, for a calibration in its place
  lorry_spacing_m: 80     # the mean from one to the next in a lane

blocks:
  channel:
    takes: [survey]
    carrier_hz: 28e9
    road_length_m: 120
    road_distance_m: 0
    lanes: 1
    speed_std_mps: 2
    speed_memory: 0.99
    bs_position_m: [0, 15, 6]
    bs_orientation_deg: [-90, 10, 0]
    bs_array: [16, 4]
    bs_beams: [32, 1]
    bs_beam_spacing: 0.56 # so that they span the half-plane
    ue_array: [1, 1]      # one antenna, on a car's roof
    ue_beams: [1, 1]
    fading: none
    slots: 2240           # 20 ms of OFDM symbols at 120 kHz; a beacon takes one, as in `nr`
    slot_s: 8.928571428571429e-6
    turnaround_slots: 2
    neighbour_slots: 2
    min_sector_share: 0
    trajectories: 300
    cells: 400
    blockers:
      - {kind: lorry, lane: [[200, 3.5], [-200, 3.5]], speed_mps: 14,
         spacing_m: "${lorry_spacing_m}"}
      - {kind: lorry, lane: [[-200, -3.5], [200, -3.5]], speed_mps: 10,
         spacing_m: "${lorry_spacing_m}"}
  policy: {takes: [probes, station_rule]}
