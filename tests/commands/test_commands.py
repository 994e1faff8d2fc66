import json
import os
import resource
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from conftest import ROOT
from shell import beamtrack, beamtrack_json, sets

QUICK = sets(policy="er-mdp", learner="naive", episodes=12, placement="single")
FILES = "feedback.jsonl frames.csv model.safetensors pass.png report.html resolved.yaml run.json"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_run_leaves_its_files_and_its_resolved_flowgraph_repeats_it(tmp_path):
    first = beamtrack_json("run", "markov", *QUICK, *sets(seed=7), "--out", tmp_path / "a")
    assert sorted(contents(tmp_path / "a")) == FILES.split()
    manifest = json.loads((tmp_path / "a/run.json").read_text())
    assert (manifest["seed"], manifest["summary"]) == (7, first) and manifest["versions"]["numpy"]
    again = beamtrack_json("run", tmp_path / "a/resolved.yaml")
    assert again["se_delivered"] == first["se_delivered"]


def test_out_is_replaced_only_when_told_and_only_by_a_whole_run(tmp_path):
    run = "run", "markov", *QUICK, "--out", tmp_path
    beamtrack(*run)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    assert "--overwrite" in beamtrack(*run, expect=2).stderr
    beamtrack(*run, "--overwrite", *sets(chain="missing.csv"), expect=2)

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    assert "cannot write" in beamtrack(*run, "--overwrite", expect=1, preexec_fn=small_disk).stderr
    assert contents(tmp_path) == before
    (unfinished,) = tmp_path.glob("unfinished-*")
    assert (unfinished / "feedback.jsonl").read_bytes().endswith(b"\n")
    beamtrack(*run, "--overwrite", *sets(model=tmp_path / "model.safetensors"))
    assert contents(tmp_path)["notes.txt"] == b"mine"
    assert json.loads((tmp_path / "run.json").read_text())["learning"]["epoch"] == [2, 3, 4]


def test_bad_input_found_in_another_process_is_one_line_and_leaves_no_folder(tmp_path):
    (tmp_path / "p.csv").write_text("1,2\n3,x\n")
    arguments = "run", "trace", *sets(powers="p.csv"), "--out", "out"
    lines = beamtrack(*arguments, cwd=tmp_path, expect=2).stderr.splitlines()
    (line,) = [line for line in lines if not line.startswith("compiling")]
    assert "p.csv" in line and not (tmp_path / "out").exists()


def test_the_papers_loop_on_measured_sweeps(deepsense):
    done = beamtrack("run", "trace", *sets(**deepsense(9)), "--json")
    summary = json.loads(done.stdout)
    assert "5964 rows, 64 beams, 136 passes" in done.stderr
    assert (summary["episodes"], summary["frames"], len(summary["processes"])) == (136, 5964, 3)
    assert summary["model_updates"] > 0 and 0 < summary["power_loss_db"] < 7


def test_threshold_and_solve():
    found = beamtrack_json("threshold", "--snr-db", 20, "--rho-db", -10.2, "--beams", 4)
    assert (found["eta"], found["p_fa"]) == pytest.approx((1771.45503, 0.203774423))
    found = beamtrack_json("solve", "--slots", 16, "--belief", ".2,.5,.3", "--actions", "all")
    assert found == {"value": pytest.approx(0.672998, abs=1e-6), "action": "scan", "beams": [1, 2]}
    assert beamtrack_json("solve", "--belief", "0.01,0.99")["action"] == "send"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run higway", "did you mean 'highway'"),
        ("run nowhere.yaml", "nowhere.yaml"),
        ("run trace", "--set powers="),
        ("run markov --set seed", "NAME=VALUE"),
        ("run markov --engine bach", "did you mean 'batch'"),
        ("check markov --set chain=nowhere.csv", "nowhere.csv"),
        ("threshold --snr-db nan", "finite"),
        ("solve --belief .5,.2", "sum to 1"),
        ("solve --belief .5,x", "numbers"),
        ("solve --actions all --belief " + ",".join([".1"] * 10), "up to 8 states"),
        ("list detecter", "did you mean 'detector'"),
        ("watch --wait-s 0 1", "no telemetry"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    assert message in beamtrack(*arguments.split(), expect=2).stderr


def test_new_copies_and_keeps_an_existing_file(tmp_path):
    beamtrack("new", "urban", tmp_path / "mine.yaml")
    assert beamtrack_json("check", tmp_path / "mine.yaml")["processes"] == 3
    beamtrack("new", "markov", tmp_path / "mine.yaml", expect=2)
    assert "T-junction" in (tmp_path / "mine.yaml").read_text()


def test_draw_shows_every_block(tmp_path):
    for name in ("g.svg", "g.dot"):
        beamtrack("draw", ROOT / "examples/own_block.yaml", tmp_path / name)
        assert "jammer" in (tmp_path / name).read_text()
    assert ElementTree.parse(tmp_path / "g.svg").getroot().tag.endswith("svg")


def test_only_a_picture_needs_pygraphviz(tmp_path):
    (tmp_path / "pygraphviz.py").write_text("raise ModuleNotFoundError('gone')")
    options = {"env": {**os.environ, "PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    said = beamtrack("draw", "highway", "g.png", expect=1, **options).stderr
    assert 'pip install ".[draw]"' in said and ".dot" in said and not (tmp_path / "g.png").exists()
    beamtrack("draw", "highway", "g.dot", **options)
    beamtrack("run", "markov", *QUICK, "--out", "run", **options)
    assert (tmp_path / "g.dot").exists() and (tmp_path / "run/report.html").exists()


def test_a_folder_named_coverage_does_not_break_a_run(tmp_path):
    (tmp_path / "coverage").mkdir()
    assert beamtrack_json("run", "markov", *QUICK, "--set", "placement=processes", cwd=tmp_path)[
        "frames"
    ]


def test_the_picture_reads_from_left_to_right(tmp_path):
    beamtrack("draw", "highway", tmp_path / "g.svg")
    texts = ElementTree.parse(tmp_path / "g.svg").iterfind(".//{*}text")
    x = {text.text: float(text.get("x")) for text in texts}
    chain = ["policy", "beacon_tx", "channel", "matched_filter", "detector", "feedback"]
    assert sorted(chain, key=x.get) == chain
    assert {"process link", "process policy", "process learner"} <= set(x)


def test_the_block_reference_is_current():
    assert beamtrack("list", "--markdown").stdout == (ROOT / "docs/blocks.md").read_text()


@pytest.mark.parametrize(
    "arguments", ["--help", "list", "check highway", "check sionna-city", "check hil"]
)
def test_quick_commands_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "beamtrack", *arguments.split()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"torch", "numba", "sionna", "scipy", "matplotlib", "dask", "zmq"}


def test_names_from_files_stay_text_in_the_report(tmp_path):
    path = tmp_path / "<img src=x onerror=a()>$\\frac$.yaml"
    text = (ROOT / "flowgraphs/markov.yaml").read_text()
    path.write_text(text.replace("description: ", "description: <script>a()</script>"))
    beamtrack("run", path, *QUICK, "--out", tmp_path / "out")
    report = (tmp_path / "out/report.html").read_text()
    assert "&lt;img src=x" in report and "<script" not in report and report.count("<img") == 1


def test_entry_points_add_blocks_policies_and_learners(tmp_path):
    info = tmp_path / "extras-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extras\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[beamtrack.blocks]\njammer = own_block:Jammer\n"
        "[beamtrack.policies]\nsure = own_policy:UntilSure\n"
        "[beamtrack.learners]\nfading = own_learner:FadingCounts\n"
    )
    env = {**os.environ, "PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT / 'examples'}"}
    assert "jammer" in beamtrack_json("list", env=env)["blocks"]
    settings = sets(policy="sure", learner="fading", episodes=40, sync_learning="true")
    summary = beamtrack_json("run", "markov", *settings, env=env)
    assert summary["kl_divergence"] < 0.5 and summary["se_aligned"] > 2.3
