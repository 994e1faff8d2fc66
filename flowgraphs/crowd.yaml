version: 1
extends: corridor
description: A walker with a phone in a crowd, between three low stations.

variables:
  episodes: 30
  speed_mps: 1.4
  tx_power_dbm: 0
  people: 120             # in 36 m by 12 m

blocks:
  channel:
    road_length_m: 30
    speed_std_mps: 0.2
    bs_position_m: [0, 7, 3]
    ue_height_m: 1.2
    ue_hold: portrait
    ue_orientation_deg: [-80, 0, 0]  # which puts the holder's body behind the phone
    calibration_passes: 10
    trajectories: 100
    blockers: [{kind: person, area: [-18, -6, 18, 6], count: "${people}"}]
