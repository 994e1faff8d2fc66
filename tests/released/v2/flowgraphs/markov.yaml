version: 1
extends: highway
description: The paper's abstraction, a Markov strongest beam under the binary SNR model.

variables:
  rho_db: -10.2
  chain: null             # S rows, S + 1 columns, exit last; null for a 15-state road

blocks:
  channel:
    type: markov_channel
    takes: [chain]
