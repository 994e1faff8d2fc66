import csv
import json

import numpy as np
import pytest
from conftest import ROOT
from synthetic import drive_by, saved

import beamtrack
from beamtrack.policy.baselines import gru
from beamtrack.policy.catalog import POLICIES

SINGLE = {"placement": "single", "sync_learning": True}


@pytest.mark.parametrize(
    ("policy", "efficiency", "overhead"),
    [
        ("genie", 3.495, 0.048),
        ("pbvi", 3.244, 0.095),
        ("er-mdp", 3.128, 0.133),
        ("stss", 2.780, 0.100),
        ("mdp", 2.689, 0.085),
        ("exos", 1.841, 0.320),
    ],
)
def test_an_independent_implementations_figures(policy, efficiency, overhead):
    settings = {"policy": policy, "learner": "truth", "episodes": 5000}
    summary = beamtrack.run("markov", settings, engine="batch").summary
    assert summary["se_aligned"] == pytest.approx(efficiency, abs=2 * summary["se_aligned_ci95"])
    assert summary["overhead"] == pytest.approx(overhead, abs=0.001)
    assert summary["se_oracle"] == pytest.approx(3.6718, abs=0.003)
    assert summary["kl_divergence"] == 0


# These tune themselves anew on each site, which takes far longer than the run.
SELF_TUNING = ("neighbour-tuned", "hold", "lookup", "gp-ucb", "thompson", "gru")
SITES = ("markov", "highway", "urban", "trace")


@pytest.mark.parametrize(
    ("flowgraph", "policy"),
    [(site, name) for name in POLICIES for site in (["trace"] if name in SELF_TUNING else SITES)],
)
def test_the_engines_agree(tmp_path, monkeypatch, flowgraph, policy):
    monkeypatch.setattr(gru, "STEPS", 100)
    monkeypatch.setattr(gru, "FURTHER_STEPS", 20)
    settings = {**SINGLE, "policy": policy, "learner": "truth", "episodes": 60}
    if flowgraph == "trace":
        settings |= {**saved(tmp_path, *drive_by(passes=60)), "learner": "baum-welch"}
    stream, batch = (
        beamtrack.run(flowgraph, settings, engine=e).summary for e in ("stream", "batch")
    )
    assert stream["frames"] == batch["frames"]
    assert stream["model_updates"] == batch["model_updates"]
    for key in ("se_aligned", "se_delivered"):
        width = np.hypot(stream[f"{key}_ci95"], batch[f"{key}_ci95"])
        assert stream[key] == pytest.approx(batch[key], abs=1.7 * width + 1e-9)
    assert stream["se_oracle"] == pytest.approx(batch["se_oracle"], abs=0.03)
    assert stream["overhead"] == pytest.approx(batch["overhead"], rel=0.2)


def test_the_engines_agree_with_acknowledgements_and_rounded_reports():
    settings = {**SINGLE, "policy": "gain-aware", "learner": "naive", "episodes": 80}
    settings |= {"acks": True, "feedback_step_db": 3}
    stream, batch = (
        beamtrack.run("highway", settings, engine=e).summary for e in ("stream", "batch")
    )
    assert stream["se_delivered"] == pytest.approx(batch["se_delivered"], abs=0.04)


@pytest.mark.parametrize("engine", ["stream", "batch"])
def test_a_long_pass_is_learned_from_in_stretches_and_logged(tmp_path, engine):
    powers, passes = drive_by(passes=160, beams=16)
    settings = {**SINGLE, "policy": "er-mdp", "learner": "naive"}
    settings["powers"] = saved(tmp_path, powers, passes)["powers"]
    summary = beamtrack.run("trace", settings, engine=engine, out=tmp_path / "out").summary
    assert (summary["episodes"], summary["frames"], summary["model_updates"]) == (1, len(powers), 1)
    _, *lines = map(json.loads, (tmp_path / "out/feedback.jsonl").read_text().splitlines())
    assert [line["exited"] for line in lines] == [False] * (len(powers) // 256) + [True]
    probes = np.zeros(len(powers), int)
    for frame, _, beams, detected, gamma in (round for line in lines for round in line["rounds"]):
        probes[frame] += len(beams)
        assert detected in (-1, beams[np.argmax(gamma)])
    with (tmp_path / "out/frames.csv").open() as file:
        assert [int(row["probes"]) for row in csv.DictReader(file)] == probes.tolist()


def test_train_fraction_rounds_down_and_is_not_scored(tmp_path):
    powers, passes = drive_by(passes=100, beams=8)
    settings = {**saved(tmp_path, powers, passes), "policy": "exos", "learner": "naive"}
    summary = beamtrack.run("trace", {**settings, "train_fraction": 0.29}, engine="batch").summary
    assert (summary["episodes"], summary["frames"]) == (71, np.count_nonzero(passes >= 29))
    assert summary["kl_divergence"] is None


def test_the_batch_engine_names_what_it_cannot_stand_in_for(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    with pytest.raises(beamtrack.InputError, match="block 'jammer'"):
        beamtrack.run(ROOT / "examples/own_block.yaml", engine="batch")
    with pytest.raises(beamtrack.InputError, match="block 'policy'.*UntilSure"):
        beamtrack.run("markov", {"policy": "own_policy:UntilSure"}, engine="batch")


@pytest.mark.parametrize(
    ("settings", "listeners"),
    [
        ({}, set()),
        ({"policy": "gain-aware"}, set()),
        ({"policy": "genie"}, {"policy"}),
        ({"learner": "truth"}, {"learner"}),
    ],
)
def test_the_truth_reaches_only_the_reference_policy_and_learner(settings, listeners):
    truthful = ("truth", "strongest", "reception", "result")
    edges = beamtrack.load("highway", settings).edges()
    assert {e.target for e in edges if e.output in truthful} & {"policy", "learner"} == listeners
