import json

import numpy as np
import pytest
import sigmf
from radios import EXAMPLES

from beamtrack.blocks import SigmfSink, SigmfSource
from beamtrack.blocks._link import LinkBlock
from beamtrack.blocks._messages import Burst
from beamtrack.engine.runs import run
from beamtrack.phy.beacon import complex_normal
from beamtrack.support.errors import InputError

SAMPLES = 10 * complex_normal(np.random.default_rng(0), (2, 64))


def record(path, **settings):
    sink = SigmfSink(path=path, **settings)
    sink.start()
    sink(link=LinkBlock().plain_link(5), burst=Burst(1, 2, 3, [4, 0], SAMPLES, 7.5))
    return sink.stop()["summary"]["recording"]


@pytest.mark.parametrize(("datatype", "scale", "error"), [("cf32", 1, 0), ("ci16", 256, 0.006)])
def test_a_recording_is_valid_and_plays_back(tmp_path, datatype, scale, error):
    assert record(tmp_path / "a.b", datatype=datatype) == {"bursts": 1, "clipped": 0}
    theirs = sigmf.fromfile(tmp_path / "a.b.sigmf-meta")
    theirs.validate()
    assert theirs.get_annotations()[0]["beamtrack:beams"] == [4, 0]
    np.testing.assert_allclose(scale * theirs.read_samples(), SAMPLES.ravel(), rtol=0, atol=error)
    source = SigmfSource(path=tmp_path / "a.b")
    source.start()
    assert not source.work()
    link, burst = source()
    assert (link.beams, burst.episode, burst.frame, burst.slot, burst.trials) == (5, 1, 2, 3, 7.5)
    np.testing.assert_allclose(burst.samples, SAMPLES, rtol=0, atol=error)


def test_a_replay_gives_the_same_gamma_and_decisions(tmp_path):
    settings = {"recording": tmp_path / "road", "policy.policy": "er-mdp"}
    link = {"episodes": 7, "channel.turnaround_slots": 2}
    recorded = run(EXAMPLES / "record.yaml", {**settings, **link}, out=tmp_path / "a")
    replayed = run(EXAMPLES / "replay.yaml", settings, out=tmp_path / "b")
    bursts = recorded.summary["recording"]["bursts"]
    assert replayed.summary["replay"] == {"bursts": bursts, "unrecorded_scans": 0}
    first, second = ((tmp_path / name / "feedback.jsonl").read_text() for name in "ab")
    # The headers differ, since a recording holds no codebook and no site map.
    assert first.splitlines()[1:] == second.splitlines()[1:] != []
    other = run(EXAMPLES / "replay.yaml", {**settings, "policy.policy": "exos"}).summary
    assert other["replay"]["unrecorded_scans"] > 0


def test_a_recording_is_not_overwritten_unasked(tmp_path):
    record(tmp_path / "a")
    with pytest.raises(InputError, match="exists"):
        record(tmp_path / "a")
    assert record(tmp_path / "a", overwrite=True, datatype="ci16", full_scale=1)["clipped"] > 100
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("section", "key", "value", "cause"),
    [
        ("global", "core:sha512", "0" * 128, "hash"),
        ("global", "core:datatype", "cq9", "no beamtrack recording"),
        ("global", "beamtrack:link", None, "beamtrack:link"),
        ("global", "core:extensions", [{"name": "beamtrack", "version": "2.0"}], "version 2.0"),
        ("annotations", "core:sample_start", 1, "round 0 does not fit"),
        ("annotations", "beamtrack:beams", [4, 5], "round 0 does not fit"),
    ],
)
def test_a_damaged_recording_is_refused(tmp_path, section, key, value, cause):
    record(path := tmp_path / "a.sigmf-meta")
    meta = json.loads(path.read_text())
    (meta[section] if section == "global" else meta[section][0])[key] = value
    path.write_text(json.dumps(meta))
    with pytest.raises(InputError, match=cause):
        SigmfSource(path=path).check_files()
