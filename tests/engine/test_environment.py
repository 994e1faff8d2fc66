import copy
import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from scenes import require_tracer
from synthetic import drive_by, saved

import beamtrack
from beamtrack.policy import AgentPolicy

gymnasium = pytest.importorskip("gymnasium", reason="the gym extra is not installed")
env_checker = pytest.importorskip("gymnasium.utils.env_checker")

REAL = {"report": "nr", "report_error_db": 1, "report_delay_frames": 1, "report_period_frames": 2}
IMPAIRED = ROOT / "examples/impaired.yaml"


def make(flowgraph, settings=None, **options):
    name = "beamtrack:BeamTracking-v0"
    return gymnasium.make(name, flowgraph=flowgraph, settings=settings, **options)


def around(observation):
    beams = len(observation) // 3
    last = observation[2 * beams : 3 * beams].argmax()
    return (last + np.arange(-1, 3)) % beams if observation[-1] else np.full(4, beams)


class Around(AgentPolicy):
    def act(self, observation):
        return around(observation)


def play(env, episodes, seed=0):
    """A row for each frame: reward, loss, strongest beam and probes."""
    rows = []
    for episode in range(episodes):
        observation, left = env.reset(seed=None if episode else seed)[0], False
        while not left:
            observation, reward, left, _, info = env.step(around(observation))
            rows += [(reward, *info.values())] if info else []
    return np.array(rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flowgraph", ["markov", IMPAIRED], ids=["batch", "streamed"])
def test_it_passes_check_env_and_repeats_from_a_seed(flowgraph):
    env = make(flowgraph)
    env_checker.check_env(env.unwrapped)
    first = play(env, 2, seed=4)
    np.testing.assert_array_equal(first, play(env, 2, seed=4))
    assert not np.array_equal(first, play(env, 2, seed=5))


def test_it_registers_whichever_is_imported_first():
    code = "import beamtrack, gymnasium; print(gymnasium.spec('BeamTracking-v0').entry_point)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "BeamTracking" in done.stdout


@pytest.mark.parametrize(
    ("flowgraph", "extra"), [("highway", {}), ("highway", REAL), (IMPAIRED, {})], ids=str
)
def test_an_agent_scores_in_a_run_as_in_the_environment(flowgraph, extra):
    rows = play(make(flowgraph, extra), 25)
    settings = {**extra, "policy": Around, "learner": "truth", "placement": "single"}
    result = beamtrack.run(flowgraph, {**settings, "episodes": 25})
    np.testing.assert_array_equal(rows[:, 2], result.frames.strongest)
    np.testing.assert_array_equal(rows[:, 3], result.frames.probes)
    width = 1.5 * result.summary["se_delivered_ci95"]
    assert rows[:, 0].mean() == pytest.approx(result.summary["se_delivered"], abs=width)


def test_an_observation_tells_nothing_of_beams_that_were_not_scanned(tmp_path):
    powers, passes = drive_by(passes=4, beams=8)
    other = powers.copy()
    other[:, 4:] = other[:, :3:-1]
    seen = []
    for name, table in (("a", powers), ("b", other)):
        (tmp_path / name).mkdir()
        env = make("trace", saved(tmp_path / name, table, passes))
        seen.append([env.reset(seed=1)[0], *(env.step(np.arange(4))[0] for _ in range(6))])
    np.testing.assert_array_equal(*seen)


def test_training_sees_only_the_unscored_passes_again_and_again(tmp_path):
    powers, passes = drive_by(passes=5, beams=8)
    settings = {**saved(tmp_path, powers, passes), "train_fraction": 0.4}
    best = powers.argmax(axis=1)
    np.testing.assert_array_equal(play(make("trace", settings), 4)[:, 2], [*best[passes < 2]] * 2)
    scored = play(make("trace", settings, passes="scored"), 3)
    np.testing.assert_array_equal(scored[:, 2], best[passes >= 2])


def test_bad_actions_and_radios_are_refused():
    env = make("markov").unwrapped
    env.reset()
    for action in ([0, 1, 2, 16], [0, 1, 2, -1], [0, 1], [0.5, 1, 2, 3]):
        with pytest.raises(beamtrack.InputError, match="4 whole numbers from 0 to 15"):
            env.step(action)
    with pytest.raises(beamtrack.InputError, match="simulated or replayed channel"):
        make("hil")


def test_logged_frames_join_the_reports_to_the_records(tmp_path):
    powers, passes = drive_by(passes=3, beams=8)
    settings = {**saved(tmp_path, powers, passes), "policy": "stss", "learner": "naive"}
    beamtrack.run("trace", {**settings, "snr_db": 60}, engine="batch", out=tmp_path / "run")
    frames = beamtrack.logged_frames(tmp_path / "run")
    offset_db = frames.filter(like="gamma_db").to_numpy() - 10 * np.log10(powers)
    assert (np.isfinite(offset_db).sum(axis=1) == frames.probes).all()
    assert np.nanstd(offset_db) < 0.05
    released = beamtrack.logged_frames(ROOT / "tests/released/v1/stored/run")
    assert (released.filter(like="gamma_db").notna().any(axis=1) == (released.probes > 0)).all()


def example(name, folder, *arguments):
    path = os.pathsep.join([str(ROOT / "examples"), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, ROOT / f"examples/{name}.py", *arguments]
    env = {**os.environ, "PYTHONPATH": path}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(number) for number in re.findall(r"\d+\.\d+", done.stdout)]


def test_the_trained_agent_scores_as_it_did_in_the_environment(tmp_path):
    pytest.importorskip("stable_baselines3", reason="the dev extra is not installed")
    in_environment, as_policy, width = example("train_agent", tmp_path, "2000")
    assert as_policy == pytest.approx(in_environment, abs=1.5 * width)


def test_the_supervised_policy_tracks(tmp_path):
    delivered, oracle = example("train_supervised", tmp_path)
    assert delivered > 0.8 * oracle


def test_the_supervised_predictor_tells_narrow_beams_from_wide_ones(tmp_path):
    require_tracer()
    top, within_1db, loss_db, *plain = example("narrow_from_wide", tmp_path)
    assert plain[0] < 0.7 < top <= within_1db and loss_db < 0.3 * plain[2]


def test_unseeded_environments_differ_and_a_stated_seed_holds(tmp_path):
    def first_passes(flowgraph, settings=None):
        envs = [make(flowgraph, settings) for _ in range(5)]
        return {play(env, 2, seed=None)[:, 2].tobytes() for env in envs}

    assert len(first_passes("markov")) == 5
    assert len(first_passes("trace", saved(tmp_path, *drive_by(passes=200, beams=16)))) > 1
    assert first_passes("markov", {"seed": 0}) == {play(make("markov"), 2)[:, 2].tobytes()}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("flowgraph", "extra"), [("highway", REAL), (IMPAIRED, {})], ids=["batch", "streamed"]
)
def test_a_copy_goes_on_as_its_original_does(flowgraph, extra, clone):
    def go_on(env, observation, steps):
        seen = []
        for _ in range(steps):
            observation, reward, left, _, _ = env.step(around(observation))
            seen.append([*observation, reward])
            observation = env.reset()[0] if left else observation
        return observation, seen

    env = make(flowgraph, extra)
    observation, _ = go_on(env, env.reset()[0], 133)
    twin = clone(clone(env))
    # Far enough for the channel to draw further passes.
    steps = 300 if flowgraph == IMPAIRED else 8000
    assert go_on(env, observation, steps)[1] == go_on(twin, observation, steps)[1]


def test_it_renders_what_the_agent_did():
    env = make("markov", render_mode="rgb_array")
    observation, _ = env.reset(seed=0)
    empty = env.render()
    for _ in range(20):
        observation = env.step(around(observation))[0]
    assert empty.shape == (480, 640, 3) and empty.dtype == np.uint8
    assert (env.render() != empty).mean() > 0.002
    with pytest.raises(beamtrack.InputError, match="rgb_array"):
        type(env.unwrapped)("markov", render_mode="ansi")
