version: 1
extends: highway
description: Two-way traffic from SUMO, in free space.

variables:
  episodes: null          # every stay in coverage

blocks:
  channel:
    tracks: traffic.fcd.xml.gz
    speed_mps: 30         # not a variable here, since the tracks give the speed
    coverage_m: [-20, 15, 20, 29]
    bs_orientation_deg: [90, 21, 0]
    # Upright and facing left. Its pattern is the same behind, so it serves both directions.
    ue_orientation_deg: [90, 0, 0]
