version: 1
extends: sionna-canyon
description: Routes over the receivers of a DeepMIMO scenario. Needs the deepmimo package.

variables:
  scenario: null          # its folder
  transmitter: null       # a set's id, or [set, index]; null for the only one
  receivers: null         # a set's id; null for the only one
  routes: null            # [[[x0, y0], [x1, y1]]]; without them, the error gives the extent

blocks:
  channel:
    type: deepmimo_channel
    takes: [scenario, receivers, routes]
    bs_transmitter: ${transmitter}
    bs_position_m: null       # the transmitter's
    bs_orientation_deg: null  # facing the paths
    ue_array: [1, 1]          # one antenna, which hears a station on either side
    ue_beams: [1, 1]
