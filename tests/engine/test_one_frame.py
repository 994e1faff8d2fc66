"""The policy block, the batch engine, the environment and a rehearsal play the same frame."""

import json
import math

import numpy as np
import pytest
from synthetic import saved

import beamtrack
from beamtrack import Block, Link, Policy, Port, Scan, Send
from beamtrack.engine.environment import BeamTracking
from beamtrack.messages import Action
from beamtrack.phy.scorer import against_best
from beamtrack.policy import frame as frames
from beamtrack.policy.baselines.passes import Passes
from beamtrack.policy.baselines.rehearsal import data_beams
from beamtrack.policy.catalog import POLICIES
from beamtrack.policy.steps import Compiled
from beamtrack.runtime.block import Context

BEAMS, FRAMES, PASSES = 12, 24, 20
REAL = {"report": "nr", "report_delay_frames": 2, "channel.turnaround_slots": 2}


class Tap(Block):
    inputs = {"action": Port(Action)}

    def start(self):
        self.actions = []

    def on_action(self, action):
        self.actions.append(action)

    def stop(self):
        return {"actions": self.actions}


def graph_for(tmp_path, policy, **settings):
    """Each beam is a whole step of NR's from the next, and 60 dB of SNR cannot change a report."""
    place = np.linspace(0.1, BEAMS - 1.1, FRAMES)
    place = np.concatenate([place[:: (-1) ** number] for number in range(PASSES)])
    rank = np.abs(np.arange(BEAMS) - place[:, None]).argsort(axis=1).argsort(axis=1)
    files = saved(tmp_path, 10 ** (-0.2 * rank), np.arange(len(place)) // FRAMES)
    # A rehearsal has no learner, so each policy gets the true chain, or keeps its own.
    chain = "remove: [learner]" if policy == "gain-aware" else "variables: {learner: truth}"
    (tmp_path / "alone.yaml").write_text(f"extends: trace\n{chain}\n")
    settings |= {"snr_db": 60, "symbols": 100, "train_fraction": 0.5, "placement": "single"}
    return beamtrack.load(tmp_path / "alone.yaml", {**files, **REAL, **settings, "policy": policy})


def rehearsed(graph):
    """The scored frames' data beams and losses."""
    channel, block = graph.nodes["channel"].block, graph.nodes["policy"].block
    channel.context = Context(connected=frozenset({"survey"}))
    medium = channel.medium()
    policy = block.make_policy(medium.link, channel.as_reported(medium.survey(), medium.link))
    if "learner" in graph.nodes:
        policy.set_chain(medium.chains()["sectors"])
    for part in medium.episodes(0, None):
        if part.scored:
            policy.begin_scoring()
        passes = Passes(10 * np.log10(part.gain), part.lengths, medium.link.report_error_db, None)
        state = Compiled(policy.plan, policy.tracker), policy.predicts_delay
        chosen = data_beams(*state, medium.link, passes, seed=0)
    return chosen, against_best(part.gain, chosen)[0]


def replayed_in_the_environment(graph, actions):
    """Each frame's reward, loss and probes, and the reports as they reached the agent."""
    env, rows, heard = BeamTracking(graph, probes=BEAMS, passes="scored"), [], []
    env._senses.observe = lambda *report: heard.append([len(rows), *map(np.array, report)])
    observation, _ = env.reset(seed=0)
    for action in actions:
        if action.data and observation[-1]:
            env.step([BEAMS] * BEAMS)
        count = len(heard)
        observation, reward, left, _, info = env.step((action.beams + [BEAMS] * BEAMS)[:BEAMS])
        if action.data:
            rows.append((reward, info["power_loss_db"], info["probes"]))
            for report in heard[count:]:
                report[0] += 1
        if left:
            observation, _ = env.reset()
    return np.array(rows), [(row % FRAMES, *(a.tolist() for a in rest)) for row, *rest in heard]


@pytest.mark.parametrize("policy", POLICIES)
def test_all_four_drivers_agree_frame_by_frame(tmp_path, policy):
    period = 1 + list(POLICIES).index(policy) % 2
    graph = graph_for(tmp_path, policy, rate="adaptive", report_period_frames=period)
    graph.nodes["data_phase"].block.max_snr_db = 60
    batch = beamtrack.run(graph, engine="batch").frames
    scored = batch[batch.scored == 1]
    assert policy == "fixed" or (scored.probes.any() and scored.chosen.nunique() > 3)
    if policy != "genie":  # a rehearsal has no truth to give
        chosen, loss_db = rehearsed(graph)
        np.testing.assert_array_equal(chosen, scored.chosen)
        np.testing.assert_array_equal(loss_db, scored.power_loss_db)

    tapped = graph_for(tmp_path, policy, rate="adaptive", report_period_frames=period)
    tapped.nodes["data_phase"].block.max_snr_db = 60
    tapped.add("tap", Tap())
    tapped.connect("policy.action", "tap.action")
    stream = beamtrack.run(tapped, out=tmp_path / "run")
    np.testing.assert_allclose(stream.frames, batch, rtol=1e-5)

    actions = [a for a in stream.find("actions") if a.episode >= PASSES // 2]
    rows, heard = replayed_in_the_environment(graph, actions)
    np.testing.assert_allclose(rows, scored[["se_delivered", "power_loss_db", "probes"]], rtol=1e-5)
    _, *lines = map(json.loads, (tmp_path / "run/feedback.jsonl").read_text().splitlines())
    logged = [r for line in lines if line["episode"] >= PASSES // 2 for r in line["rounds"]]
    assert [(frame, beams) for frame, beams, _, _ in heard] == [(r[0], r[2]) for r in logged]
    assert [pytest.approx(gamma) for *_, gamma in heard] == [r[4] for r in logged]


@pytest.mark.parametrize("policy", ["er-mdp", "exos", "neighbour"])
def test_with_errors_in_the_reports_they_lose_alike_on_paired_passes(tmp_path, policy):
    graph = graph_for(tmp_path, policy, report_error_db=2)
    runs = (beamtrack.run(graph, engine=engine).frames for engine in ("batch", "stream"))
    batch, *others = *(f.power_loss_db[f.scored == 1].to_numpy() for f in runs), rehearsed(graph)[1]
    for other in others:
        difference = (other - batch).reshape(-1, FRAMES).mean(axis=1)
        assert difference.std() > 0 and abs(difference.mean()) < 4 * difference.std() / math.sqrt(
            10
        )


class Recorder(Policy):
    predicts_delay = True

    def __init__(self, link):
        super().__init__(link)
        self.heard = []

    def decide(self, slot):
        return Scan([0, 1]) if slot == 0 else Send(0)

    def observe(self, beams, detected, gamma):
        self.heard.append(gamma[0])


def test_frames_under_one_clock_keep_their_own_reports_and_pay_for_each_others_beacons():
    link = Link.plain(4, report_delay_frames=2)
    users = {
        arrival: (frames.new_frame(link, predicts_delay=True), Recorder(link)) for arrival in (0, 3)
    }
    first_slots = {}
    for clock in range(8):
        present = [user for arrival, user in users.items() if arrival <= clock]
        for frame, policy in present:
            frames.begin(frame, policy, clock, is_new_user=users.get(clock, [None])[0] is frame)
            frames.spend(frame, 2 * (len(present) - 1))
            frames.scan(frame, [0, 1])
            frames.hear(frame, policy, [0, 1], 0, [clock, 0.0])
            first_slots[clock] = frame.now[0].slot
    assert [policy.heard for _, policy in users.values()] == [[0, 1, 2, 3, 4, 5], [3, 4, 5]]
    assert (first_slots[2], first_slots[3]) == (2 + 1, 2 + 2 + 1)
