version: 1
extends: markov
description: The Markov channel, with a jammer of our own before the matched filter.

variables:
  episodes: 40
  policy: er-mdp
  learner: truth
  placement: single
  jammed: 0.2

blocks:
  jammer:
    type: own_block:Jammer
    process: link
    share: ${jammed}
    seed: ${seed}

insert:
  - channel.burst -> jammer -> matched_filter
