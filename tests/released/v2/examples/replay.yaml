version: 1
extends: record.yaml
description: Replays a recording of record.yaml to the same receiver, policy and learner.

remove: [recorder, beacon_tx]
rename: {channel: source}
blocks:
  source:
    type: sigmf_source
    path: ${recording}

connections:
  - policy.action -> source
  - source.report -> policy # scans that the recording lacks
