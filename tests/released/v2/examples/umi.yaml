version: 1
extends: cdl.yaml
description: One drop of TR 38.901 UMi along a street. Needs Sionna.

blocks:
  channel:
    type: umi_channel
    drop: 0
    line_of_sight: null     # drawn along the route
    # Sectors for a site with blockage, as in sionna-canyon
    min_sector_share: 0.01
    max_sectors: 24
    edge_quantile: 0.1
    max_power_ratio_db: 20
