import csv
import json
import os
import re
import signal
import subprocess
from contextlib import contextmanager, nullcontext, suppress

import psutil
import pytest
import toy_blocks as toys
from shell import COMMAND, sets, wait_for

import beamtrack
from beamtrack.runtime.execute import execute
from beamtrack.runtime.parent import Parent

QUICK = {"policy": "er-mdp", "learner": "baum-welch"}


def pipeline(source, sink, placement="processes", restarts=0):
    graph = beamtrack.Flowgraph(placement=placement)
    graph.add("source", source, "one")
    graph.add("sink", sink, "two", restarts)
    graph.connect("source.out", "sink.into")
    return graph


def test_a_late_and_slow_reader_holds_the_writer_back_and_loses_nothing():
    source, sink = toys.Source(count=600, size=20_000), toys.Sink(start_s=0.5, pause_s=1.5)
    blocks = beamtrack.run(pipeline(source, sink)).blocks
    assert blocks["sink"]["numbers"] == list(range(600))
    assert blocks["source"]["last_sent_at"] > blocks["sink"]["resumed_at"]


def test_a_spooled_edge_loses_nothing_either():
    graph = pipeline(toys.Source(count=600, size=20_000), toys.SpooledSink(pause_s=1))
    assert beamtrack.run(graph).blocks["sink"]["numbers"] == list(range(600))


@pytest.mark.parametrize("placement", ["processes", "single"])
def test_a_block_that_raises_is_named(placement):
    graph = pipeline(toys.Source(count=10**9), toys.Sink(fail_at=50), placement)
    with pytest.raises(beamtrack.RunError, match="'sink' failed: ZeroDivisionError: as planned"):
        beamtrack.run(graph)


@pytest.mark.parametrize("placement", ["processes", "single"])
def test_a_stall_is_an_error_not_a_hang(placement):
    with pytest.raises(beamtrack.RunError, match="stalled.*'sink' waits for one more item"):
        beamtrack.run(pipeline(toys.Source(), toys.Expectant(), placement))


def test_a_crashed_process_is_started_again(tmp_path):
    sink = toys.SpooledSink(crash_once=tmp_path / "crashed")
    graph = pipeline(toys.Source(count=600, size=20_000), sink, restarts=1)
    numbers = beamtrack.run(graph).blocks["sink"]["numbers"]
    assert numbers[0] > 0 and numbers[-1] == 599


def test_one_process_and_three_give_identical_records(tmp_path):
    def files(placement, name, seed=4):
        settings = {"placement": placement, "sync_learning": True, "episodes": 17, "seed": seed}
        summary = beamtrack.run("highway", settings, out=tmp_path / name).summary
        assert summary["model_updates"] == 3
        return [(tmp_path / name / file).read_bytes() for file in ("frames.csv", "feedback.jsonl")]

    assert files("single", "a") == files("processes", "b") != files("single", "c", seed=5)


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def running(out, **settings):
    """The command, once frames flow, with the pid of each of its processes."""
    command = [*COMMAND, "run", "markov", "--json", "--out", out, *sets(**{**QUICK, **settings})]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as run:
        pids = {}
        try:
            for line in run.stderr:
                pids |= {m[1]: int(m[2]) for m in re.finditer(r"process (\w+) \(pid (\d+)", line)}
                if line.startswith("episode"):
                    break
            assert set(pids) == {"link", "policy", "learner"}
            yield run, pids
        finally:
            run.kill()
    wait_for(lambda: not any(map(alive, pids.values())), seconds=120)


def frames_in(out):
    return (out / "frames.csv").read_text().count("\n") - 1


@pytest.mark.parametrize("victim", ["link", "policy", "learner"])
def test_a_killed_process_ends_the_run_and_is_named(tmp_path, victim):
    with running(tmp_path, episodes=10**7) as (run, pids):
        os.kill(pids[victim], signal.SIGKILL)
        errors = run.communicate(timeout=60)[1]
        assert run.returncode == 1
        assert re.search(rf"error: process '{victim}' \(block.*killed by SIGKILL", errors)
        assert not any(map(alive, pids.values()))
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "failed"


def test_ctrl_c_keeps_the_results_so_far(tmp_path):
    with running(tmp_path, episodes=10**7) as (run, _):
        run.send_signal(signal.SIGINT)
        summary = json.loads(run.communicate(timeout=60)[0])
    assert run.returncode == 130 and summary["interrupted"]
    assert summary["frames"] == frames_in(tmp_path) > 0
    assert (tmp_path / "model.safetensors").exists() and (tmp_path / "report.html").exists()


def test_nothing_outlives_a_killed_supervisor(tmp_path):
    with running(tmp_path, episodes=10**7) as (run, pids):
        os.kill(pids["learner"], signal.SIGSTOP)
        run.kill()
    assert not any(map(alive, pids.values()))


def test_a_killed_parent_ends_the_run(tmp_path):
    with running(tmp_path, episodes=10**7) as (run, pids):
        (parent,) = {psutil.Process(pid).ppid() for pid in pids.values()}
        assert psutil.Process(parent).ppid() == run.pid
        os.kill(parent, signal.SIGKILL)
        assert "killed by SIGKILL" in run.communicate(timeout=60)[1] and run.returncode == 1


def test_forked_processes_draw_their_own_numbers_and_leave_nothing_behind():
    graph = beamtrack.Flowgraph()
    for name in "ab":
        graph.add(name, toys.Gambler(), name)
    before = set(psutil.Process().children(recursive=True))
    first, second = beamtrack.run(graph).blocks.values()
    assert first["draw"] != second["draw"]
    assert set(psutil.Process().children(recursive=True)) <= before
    wait_for(lambda: not (alive(first["child"]) or alive(second["child"])), seconds=20)


def test_a_stopped_learner_does_not_stall_the_link_and_then_catches_up(tmp_path):
    with running(tmp_path, episodes=300) as (run, pids):
        os.kill(pids["learner"], signal.SIGSTOP)
        # The last few episodes are written only once the run ends.
        wait_for(lambda: "\n280," in (tmp_path / "frames.csv").read_text(), seconds=120)
        os.kill(pids["learner"], signal.SIGCONT)
        summary = json.loads(run.communicate(timeout=120)[0])
    assert summary["episodes"] == 300
    with (tmp_path / "frames.csv").open() as records:
        used = {
            r["model_version"] for r in csv.DictReader(records) if 200 < int(r["episode"]) < 280
        }
    assert len(used) == 1
    assert json.loads((tmp_path / "run.json").read_text())["learning"]["epoch"][-1] == 60


def test_the_run_ends_without_a_learner_that_stays_stopped(tmp_path):
    with running(tmp_path, episodes=60) as (run, pids):
        os.kill(pids["learner"], signal.SIGSTOP)
        output, errors = run.communicate(timeout=120)
    assert json.loads(output)["episodes"] == 60 and "ends without it" in errors


def test_two_runs_at_once(tmp_path):
    settings = {"episodes": 100, "sync_learning": True}
    with running(tmp_path / "a", **settings) as (first, pids):
        os.kill(pids["policy"], signal.SIGSTOP)
        with running(tmp_path / "b", **settings) as (second, _):
            os.kill(pids["policy"], signal.SIGCONT)
            for run in (first, second):
                run.communicate(timeout=120)
    assert first.returncode == second.returncode == 0
    assert (tmp_path / "a/frames.csv").read_bytes() == (tmp_path / "b/frames.csv").read_bytes()


def test_after_a_failed_start_no_process_outlives_the_runs_folders():
    graph = pipeline(toys.Refusing(), toys.Sink(start_s=60))
    before = set(psutil.Process().children(recursive=True))
    # As with a head start, the parent is closed only some time after the run.
    with Parent() as parent:
        outcome = execute(graph, parent=lambda: nullcontext(parent))
        assert set(psutil.Process().children(recursive=True)) <= before
    assert "as planned" in str(outcome.failure)
