version: 1
extends: highway
description: The highway in real time. The policy plans each frame ahead, from its own process.

variables: {episodes: 20, paced: true, planned: true}

blocks:
  pacer: {type: pacer, process: link, takes: [paced]}
  walker: {type: plan_walker, process: link, enabled: "${planned}"}

connections:
  - policy.plan -> walker
insert:
  - channel.frame -> pacer -> walker -> policy
  - feedback.report -> pacer -> walker -> policy
  - policy.action -> walker -> pacer -> beacon_tx
