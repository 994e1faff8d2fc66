version: 1
extends: corridor
description: A ray-traced street with three stations, one round a corner, and lorries. Needs Sionna.

variables:
  stations:
    - {position_m: [-5, 8, 6], orientation_deg: [-90, 15, 0]}
    - {position_m: [24, 22, 6], orientation_deg: [-90, 10, 0]}
    - {position_m: [50, -7, 6], orientation_deg: [90, 15, 0]}

blocks:
  channel:
    type: ray_traced_channel
    scene: simple_street_canyon
    routes: [[[-16, 0], [64, 0]]]
    max_paths: 8
    cells: 320
