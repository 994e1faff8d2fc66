import logging
import time
from types import SimpleNamespace

import numba.core.event
import pytest
from shell import beamtrack, sets

from beamtrack import run
from beamtrack.commands import _compile
from beamtrack.support import compile_notice


def event(module):
    function = SimpleNamespace(__module__=module)
    return SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=function)})


@pytest.mark.parametrize(
    ("module", "patience_s", "told"), [("beamtrack.x", 0.1, 1), ("beamtrack.x", 60, 0), ("y", 0, 0)]
)
def test_our_short_compilations_add_up_to_one_notice(monkeypatch, caplog, module, patience_s, told):
    monkeypatch.setattr(compile_notice, "PATIENCE_S", patience_s)
    monkeypatch.setattr(compile_notice.log, "disabled", False)
    notice = compile_notice.CompileNotice()
    with caplog.at_level(logging.WARNING):
        for _ in range(12):
            notice.on_start(event(module))
            time.sleep(0.04)
            notice.on_end(event(module))
    assert ["happens once" in message for message in caplog.messages] == [True] * told


def test_a_first_radio_run_says_that_the_radio_answers_and_compiles_once(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMTRACK_CACHE", str(tmp_path))
    words = "run", "measurement", "--json", *sets(episodes=1, policy="exos", learner="naive")
    first, second = beamtrack(*words), beamtrack(*words)
    assert first.stderr.count("happens once") == 1 and "compil" not in first.stdout
    assert "the radio answers" in first.stderr and "compiling" not in second.stderr


def test_doctor_compiles_what_a_radio_run_needs(monkeypatch):
    """Its steps for the baselines and other learners are left out here, for their time."""
    monkeypatch.setattr(_compile, "LISTINGS", {"gain-aware": _compile.LISTINGS["gain-aware"]})
    monkeypatch.setattr(_compile, "LEARNERS", ["baum-welch"])
    _compile.compile_all(lambda line: None)
    with numba.core.event.install_recorder("numba:compile") as recorder:
        run(
            "hil",
            {"episodes": 1, "policy": "gain-aware", "learner": "naive", "placement": "single"},
        )
    assert [event.data["dispatcher"] for _, event in recorder.buffer] == []
