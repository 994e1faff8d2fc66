version: 1
extends: highway
description: TR 38.901 CDL-D along a street. Needs Sionna.

variables:
  episodes: 50
  speed_mps: 14
  fading: independent     # in each slot, or coherent: from the paths' phases and Doppler shifts

blocks:
  channel:
    type: cdl_channel
    takes: [fading]
    profile: d
    routes: [[[-20, -22], [20, -22]]]
    speed_std_mps: 3
    trajectories: 1000
