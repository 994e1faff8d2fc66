version: 1
extends: highway
description: The paper's T-junction, with two paths besides the line of sight.

blocks:
  channel:
    turn_probability: 0.5
    scatter_paths: 2
    scatter_power: 0.1
    ue_turns: false       # in the paper, the angle of arrival depends on the position alone
