"""The flowgraphs, examples and stored results of commit 52381b2, which `v2/` holds unchanged.

Most of its flowgraphs extend a bundled one, so they meet today's blocks and connections as a
user's own files do.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file
from shell import beamtrack as command
from shell import beamtrack_json, sets

import beamtrack
from beamtrack.learning import load_model, read_feedback_log

V2 = Path(__file__).parent / "v2"
STORED = V2 / "stored"
FLOWGRAPHS = sorted([*V2.glob("flowgraphs/*.yaml"), *V2.glob("examples/*.yaml")])
# For each model: how it was made, and the loss of 12 passes that ran from it, frozen.
MODELS = json.loads((STORED / "models/made-with.json").read_text())
NEEDED = {"trace": {"powers": str(STORED / "sweeps.csv")}}


@pytest.mark.parametrize("path", FLOWGRAPHS, ids=lambda path: path.name)
def test_flowgraphs_load_and_check(path, tmp_path):
    if path.stem == "two_hosts":
        path = Path(shutil.copy(path, tmp_path))
        command("keys", "base", "lab", "--out", tmp_path / "keys")
    old = beamtrack.load(path, NEEDED.get(path.stem))
    old.check()
    if path.parent.name == "flowgraphs":
        new = beamtrack.load(path.stem, NEEDED.get(path.stem))
        assert set(old.connections) <= set(new.connections)
        for name, node in old.nodes.items():
            assert (type(node.block), node.process) == (
                type(new.nodes[name].block),
                new.nodes[name].process,
            )


@pytest.mark.parametrize(
    "name",
    [
        *(f"flowgraphs/{name}" for name in ("highway", "hil", "trace", "measurement")),
        *(f"examples/{name}" for name in ("impaired", "paced", "policy_service", "sumo")),
    ],
)
def test_flowgraphs_run(name):
    settings = {"episodes": 2, "learner": "baum-welch", **NEEDED.get(Path(name).name, {})}
    summary = beamtrack.run(V2 / f"{name}.yaml", settings).summary
    assert summary["frames"] >= 10 and summary["se_delivered"] > 1


def test_the_example_classes_run():
    settings = sets(episodes=10, policy="own_policy:UntilSure", learner="own_learner:FadingCounts")
    assert beamtrack_json("run", "own_block.yaml", *settings, cwd=V2 / "examples")["se_aligned"] > 1


def test_the_example_agent_trains_and_runs_as_a_policy(tmp_path):
    pytest.importorskip("stable_baselines3", reason="the dev extra is not installed")
    script = shutil.copy(V2 / "examples/train_agent.py", tmp_path)
    done = subprocess.run([sys.executable, script, "200"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"bit/s/Hz" in done.stdout, done.stderr


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_comes_back_whole_and_learns_on(name, tmp_path, monkeypatch):
    monkeypatch.chdir(STORED)
    made, path = MODELS[name], f"models/{name}.safetensors"
    settings = {**made["settings"], "model": path, "episodes": 12, "sync_learning": True}
    frozen = {**settings, "learner.frozen": True}
    summary = beamtrack.run(made["flowgraph"], frozen, engine="auto", out=tmp_path / "a").summary
    assert summary["power_loss_db"] < 1.5 * made["power_loss_db"] + 0.03
    old, new = load_file(path), load_file(tmp_path / "a/model.safetensors")
    for key in old:
        if key == "chain" or key.startswith("knowledge."):
            np.testing.assert_allclose(new[key], old[key], atol=1e-3, err_msg=key)
    beamtrack.run(made["flowgraph"], settings, engine="auto", out=tmp_path / "b")
    assert load_model(tmp_path / "b/model.safetensors").epochs >= load_model(path).epochs + 2


def test_a_stored_run_opens_teaches_and_runs_again_on_the_same_passes(tmp_path):
    old = beamtrack.logged_frames(STORED / "run")
    assert sum(len(e.decided) for e in read_feedback_log(STORED / "run/feedback.jsonl")[1]) == len(
        old
    )
    assert beamtrack_json("learn", STORED / "run", "--learner", "baum-welch")["evidence"] == "gains"
    stored = json.loads((STORED / "run/run.json").read_text())["summary"]
    summary = beamtrack.run(STORED / "run/resolved.yaml", out=tmp_path / "run").summary
    new = beamtrack.logged_frames(tmp_path / "run")
    assert set(stored) <= set(summary) and set(old) <= set(new)
    assert new.strongest.equals(old.strongest)
    assert summary["se_delivered"] > stored["se_delivered"] - stored["se_delivered_ci95"]


def test_a_stored_bench_is_taken_up_again(tmp_path):
    folder = shutil.copytree(STORED / "bench", tmp_path / "bench")
    asked = "--case", "markov", "--policy", "stss", "--probes", 4, *sets(episodes=8)
    beamtrack_json("bench", *asked, "--workers", 1, "--out", folder)
    old, new = pd.read_csv(STORED / "bench/bench.csv"), pd.read_csv(folder / "bench.csv")
    assert set(old) <= set(new) and set(old.reports) <= set(new.reports)


def test_a_stored_table_of_ssb_replays():
    settings = {"powers": str(STORED / "ssb.csv"), "policy": "exos", "learner": "naive"}
    frames = beamtrack.run("trace", settings, engine="batch").frames
    assert frames.strongest.tolist() == [0] * 4 + [1] * 4 + [2] * 5
