version: 1
extends: highway
description: A ray-traced street, in line of sight only at a crossing. Needs Sionna.

variables:
  episodes: 100
  speed_mps: 14
  fading: independent     # in each slot, or coherent: from the paths' phases and Doppler shifts

blocks:
  channel:
    type: ray_traced_channel
    takes: [fading]
    scene: simple_street_canyon_with_cars
    routes: [[[-16, 0], [64, 0]]]
    bs_position_m: [24, 22, 10]
    bs_orientation_deg: [-90, 21, 0]
    ue_orientation_deg: [90, -21, 0]
    speed_std_mps: 3
    trajectories: 2000
    # Sectors for a site with blockage
    min_sector_share: 0.01  # a pair must win on about 1 m of the route
    max_sectors: 24         # a full scan takes at most half a frame
    edge_quantile: 0.1      # the shadowed end of a sector does not set its power
    max_power_ratio_db: 20  # the range of the power control
