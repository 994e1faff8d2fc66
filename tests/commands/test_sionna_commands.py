"""The bundled scenes, `doctor` and `sectors`, from the command line."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scenes import YARD, needs_sionna, require_tracer, write_scene
from shell import beamtrack, beamtrack_json, sets

from beamtrack.engine.catalog import load
from beamtrack.engine.runs import run

QUICK = sets(policy="er-mdp", learner="truth", episodes=3, placement="single")


def with_llvm(version):
    """An environment in which Dr.Jit finds that LLVM; 0 is none."""
    found = sorted(Path("/usr/lib").glob(f"*/libLLVM-{version}.so*")) if version else ["absent.so"]
    if not found:
        pytest.skip(f"needs the package libllvm{version}")
    return {**os.environ, "DRJIT_LIBLLVM_PATH": str(found[0])}


@pytest.mark.parametrize("name", ["sionna-canyon", "sionna-city"])
def test_a_bundled_scene_has_blockage_and_sectors_that_fit_a_frame(name):
    require_tracer()
    medium = load(name).nodes["channel"].block.medium()
    traced = medium.site.propagation
    distance = np.linalg.norm(traced.points_m - traced.bs_position_m, axis=1)
    in_sight = abs(traced.table["length_m"][:, 0] - distance) < 1e-3
    assert 0.2 < in_sight.mean() < 0.8
    assert traced.table["field"][:, 0].any(axis=1).all()
    assert 10 <= medium.link.beams < medium.link.slots / 2
    result = run(name, {"policy": "er-mdp", "learner": "truth", "episodes": 3}, engine="batch")
    assert result.summary["se_delivered"] > 2


def test_a_cached_run_imports_no_ray_tracer():
    require_tracer()
    load("sionna-canyon").nodes["channel"].block.medium().site.propagation.load()
    spy = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = beamtrack("run", "sionna-canyon", *QUICK, "--json", env=spy)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"sionna", "drjit", "mitsuba"}
    assert json.loads(done.stdout)["se_delivered"] > 2


@needs_sionna
@pytest.mark.parametrize("version, found", [(0, "none"), (15, "LLVM 15")])
def test_a_missing_or_old_llvm_gives_the_install_command(version, found):
    untraced = sets(**{"channel.rays": 1001})
    done = beamtrack("run", "sionna-canyon", *QUICK, *untraced, env=with_llvm(version), expect=1)
    assert f"found {found}" in done.stderr and "apt-get install libllvm19" in done.stderr


def test_doctor_finds_all_in_order():
    require_tracer()
    report = beamtrack_json("doctor")
    assert report["ok"]
    assert {check["name"]: check["ok"] for check in report["checks"]} == dict.fromkeys(
        ["torch", "zeromq", "sionna", "llvm", "deepmimo", "graphviz"], True
    )


def test_doctor_survives_broken_packages(tmp_path):
    (tmp_path / "torch.py").write_text("import os; os._exit(134)")
    for name in ("sionna", "drjit", "deepmimo", "pygraphviz"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('gone')")
    done = beamtrack("doctor", env={**os.environ, "PYTHONPATH": str(tmp_path)}, expect=1)
    torch, zeromq, sionna, llvm, deepmimo, graphviz = done.stdout.splitlines()
    assert "FAILED" in torch and "pip install torch" in torch
    assert zeromq.split()[:2] == ["ZeroMQ", "ok"]
    assert 'pip install ".[sionna]"' in sionna and 'pip install ".[sionna]"' in llvm
    assert 'pip install ".[deepmimo]"' in deepmimo and 'pip install ".[draw]"' in graphviz


def test_sectors_reports_an_outage_and_keeps_earlier_results(tmp_path):
    require_tracer()
    channel = {**YARD, "bs_position_m": [0, 0, 10], "scene_file": write_scene(tmp_path)}
    channel["routes"] = json.dumps(YARD["routes"])
    settings = sets(**{f"channel.{name}": value for name, value in channel.items()})
    arguments = "sectors", "sionna-canyon", *settings, "--out", tmp_path / "out"
    facts = beamtrack_json(*arguments)
    assert facts["outage_share"] == pytest.approx(4 / 15, abs=0.02)
    assert sum(s["share"] for s in facts["sectors"]) == pytest.approx(1 - facts["outage_share"])
    assert json.loads((tmp_path / "out" / "sectors.json").read_text()) == facts
    assert imread(tmp_path / "out" / "sectors.png").std() > 0.05
    assert "--overwrite" in beamtrack(*arguments, expect=2).stderr


def test_sectors_needs_a_geometry():
    assert "no channels with a geometry" in beamtrack("sectors", "markov", expect=2).stderr
