version: 1
extends: highway
description: Records the highway's received beacons as SigMF; replay.yaml plays them back.

variables:
  episodes: 10
  learner: baum-welch
  placement: single
  sync_learning: true
  recording: highway      # --set takes a path from the working folder
  datatype: cf32          # or ci16

remove: [feedback, telemetry]
blocks:
  recorder:
    type: sigmf_sink
    process: link
    path: ${recording}
    datatype: ${datatype}
    carrier_hz: 30e9

# Of the channel's set-up messages a recording holds only the link, so the replay could use no other.
setup: [policy]
connections:
  - channel.link -> recorder, beacon_tx, matched_filter, detector, data_phase, metrics, policy
  - channel -> recorder   # the bursts and the frame clock
