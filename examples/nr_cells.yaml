version: 1
extends: nr
description: NR with two cells on the ray-traced street. Needs Sionna.

variables:
  policy: gain-aware
  probes: 4
  stations:
    - {position_m: [0, 8, 8], orientation_deg: [-60, 21, 0]}
    - {position_m: [48, 8, 8], orientation_deg: [-120, 21, 0]}

blocks:
  policy: {takes: [probes]}
