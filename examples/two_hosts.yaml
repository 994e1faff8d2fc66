version: 1
extends: markov
description: The link on one host and the learner on another, over CURVE.

# beamtrack keys base lab --out examples/keys
# On the lab's host:  beamtrack run examples/two_hosts.yaml --process learner \
#                       --set secret_key=examples/keys/lab.key_secret
# At the base:        beamtrack run examples/two_hosts.yaml
# Put each host's own address in place of 127.0.0.1, and give it only its own secret key.

variables:
  episodes: 20
  learner: baum-welch
  sync_learning: true
  secret_key: keys/base.key_secret
  supervisor_at: tcp://127.0.0.1:5620
  link_at: tcp://127.0.0.1:5621
  learner_at: tcp://127.0.0.1:5622

network:
  secret_key: ${secret_key}
  allow: keys
  stations:
    supervisor: {address: "${supervisor_at}", public_key: keys/base.key}
    link: {address: "${link_at}", public_key: keys/base.key}
    learner: {address: "${learner_at}", public_key: keys/lab.key, remote: true}

remove: [feedback, telemetry, feedback_log]
blocks:
  policy: {process: link}
  learner: {restarts: 3}
