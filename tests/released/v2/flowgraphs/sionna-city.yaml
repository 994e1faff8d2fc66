version: 1
extends: sionna-canyon
description: A ray-traced square in Florence, entered from behind a building. Needs Sionna.

blocks:
  channel:
    scene: florence
    routes: [[[-54, 5], [46, 5]]]
    bs_position_m: [-4, -17, 10]
    bs_orientation_deg: [90, 21, 0]
    ue_orientation_deg: [-90, -21, 0]
