"""`beamtrack sweep` on real clusters."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from grids import marks, rows_of, write_probe
from shell import COMMAND, beamtrack, beamtrack_json, sets, wait_for

from beamtrack.studies.study_folder import PROGRESS

USERS_POLICY = """
import beamtrack
from beamtrack.learning.naive import NaiveCounting
from users_probe import pass_gate


class Two(beamtrack.Policy):
    def __init__(self, link):
        super().__init__(link)
        pass_gate(int(link.snr_db))

    def decide(self, slot):
        likeliest = (-self.belief).argsort()
        return beamtrack.Send(int(likeliest[0])) if slot else beamtrack.Scan(likeliest[:2])


class Counting(NaiveCounting):
    pass
"""


@pytest.fixture
def start(tmp_path):
    """Starts processes, each in a group of its own, and ends those that are left."""
    with ExitStack() as stack:

        def started(*command, cwd=tmp_path, output=subprocess.PIPE):
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=cwd,
                stdout=output,
                stderr=output,
                text=True,
                start_new_session=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield started


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_resumes_after_ctrl_c_and_a_kill_and_stays_on_loopback(tmp_path, start):
    write_probe(tmp_path)
    arguments = ["sweep", "probe.yaml", "--grid", "x=1,2,3", "--out", "out", "--workers", 2]
    (tmp_path / "hold-3").touch()
    for attempt, number in enumerate((signal.SIGINT, signal.SIGKILL), 1):
        sweep = start(*COMMAND, *arguments)
        wait_for(lambda attempt=attempt: len(marks(tmp_path, 3)) == attempt)
        wait_for(lambda: len(list((tmp_path / "out" / PROGRESS).glob("[!.]*"))) == 2)
        family = [psutil.Process(sweep.pid), *psutil.Process(sweep.pid).children(recursive=True)]
        assert {c.laddr.ip for member in family for c in member.net_connections()} == {"127.0.0.1"}
        # A terminal sends Ctrl-C to the whole group; a kill reaches the command alone.
        (os.killpg if number == signal.SIGINT else os.kill)(sweep.pid, number)
        _, errors = sweep.communicate(timeout=300)
        assert sweep.returncode == (130 if number == signal.SIGINT else -number), errors
        assert "Traceback" not in errors
        wait_for(lambda family=family: all(map(is_gone, family)))
    (tmp_path / "hold-3").unlink()
    answer = beamtrack_json(*arguments, cwd=tmp_path)
    assert (answer["ran"], [point["value"] for point in answer["points"]]) == (1, [1, 2, 3])
    assert len(marks(tmp_path, 1)) == len(marks(tmp_path, 2)) == 1


def test_points_that_fail_or_kill_their_worker_are_named_and_lose_nothing_else(tmp_path):
    write_probe(tmp_path)
    arguments = ["probe.yaml", "--grid", "x=1,crash,2,exit", "--out", "out", "--workers", 1]
    done = beamtrack("sweep", *arguments, "--json", expect=1, cwd=tmp_path)
    failed = {entry["run"]: entry["error"] for entry in json.loads(done.stdout)["failed"]}
    assert failed.keys() == {"x=crash seed=0", "x=exit seed=0"}
    assert "worker died" in failed["x=crash seed=0"]
    assert "x=crash seed=0 failed" in done.stderr
    assert [row["value"] for row in rows_of(tmp_path / "out" / "results.csv")] == ["1", "", "2", ""]


def test_a_users_cluster_with_a_worker_killed_gives_the_numbers_of_one_worker(tmp_path, start):
    write_probe(tmp_path)
    (tmp_path / "users_policy.py").write_text(USERS_POLICY)
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    contact = elsewhere / "scheduler.json"

    def dask(*words):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *loopback, "--scheduler-file", contact]
        return start(*command, cwd=elsewhere, output=subprocess.DEVNULL)

    scheduler = dask("scheduler", "--port", 0)
    options = ["--nthreads", 1, "--no-nanny", "--local-directory", elsewhere]
    workers = {worker.pid: worker for worker in (dask("worker", *options) for _ in range(2))}
    wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]

    arguments = ["sweep", "markov", "--grid", "snr_db=10,20", "--seeds", 2]
    arguments += ["--grid", "policy=stss,users_policy:Two"]
    arguments += sets(episodes=10, learner="users_policy:Counting")
    (tmp_path / "hold-20").touch()
    sweep = start(*COMMAND, *arguments, "--scheduler", address, "--out", "theirs")
    victim = wait_for(lambda: marks(tmp_path, 20))[0]
    workers[victim].kill()
    workers[victim].wait()
    (tmp_path / "hold-20").unlink()
    _, errors = sweep.communicate(timeout=300)
    assert sweep.returncode == 0, errors
    assert len(marks(tmp_path, 20)) >= 3

    beamtrack(*arguments, "--workers", 1, "--out", "ours", cwd=tmp_path)
    for name in ("results.csv", "runs.csv"):
        assert (tmp_path / "theirs" / name).read_text() == (tmp_path / "ours" / name).read_text()
    runs = rows_of(tmp_path / "ours" / "runs.csv")
    assert [run["engine"] for run in runs[:4]] == ["batch", "batch", "stream", "stream"]
    assert len({run["se_aligned"] for run in runs}) == 8

    (tmp_path / "hold-1").touch()
    sweep = start(*COMMAND, "sweep", "probe.yaml", "--scheduler", address, "--out", "orphaned")
    wait_for(lambda: marks(tmp_path, 1))
    scheduler.kill()
    _, errors = sweep.communicate(timeout=300)
    assert sweep.returncode == 1
    assert "lost the scheduler" in errors and "Traceback" not in errors


def test_a_bad_point_leaves_no_folder(tmp_path):
    done = beamtrack(
        "sweep", "markov", "--grid", "policy=pbvi,pvbi", "--out", tmp_path / "out", expect=2
    )
    assert "at policy=pvbi" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_worker_that_is_slow_to_stop_does_not_hold_up_the_end():
    code = (
        "import beamtrack, os, psutil; from beamtrack.studies.grid import cluster\n"
        "cluster._STOP_S, cluster._CONNECT_S = 1e-4, 600\n"
        "settings = {'policy': 'exos', 'learner': 'naive', 'episodes': 2}\n"
        "beamtrack.sweep('markov', {'snr_db': [10]}, settings=settings, seeds=1, workers=1)\n"
        # A worker that has ended and is yet to be reaped has no command line.
        "found = [p.info for p in psutil.process_iter(['ppid', 'cmdline'])]\n"
        "print(sum(p['ppid'] == os.getpid() and 'spawn_main' in str(p['cmdline']) for p in found))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.stdout.strip() == "0", done.stderr
