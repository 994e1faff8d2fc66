import numpy as np
import pytest
from conftest import ROOT

import beamtrack
from beamtrack.engine.planning import with_walker
from beamtrack.messages import Link
from beamtrack.policy.catalog import LISTINGS
from beamtrack.policy.frame_tree import Planner, can_plan
from beamtrack.policy.mdp import ErMdp
from beamtrack.support.plugins import import_class

PACED = ROOT / "examples/paced.yaml"


def run(tmp_path, name, **settings):
    settings = {"paced": False, "episodes": 12, "learner": "baum-welch", **settings}
    summary = beamtrack.run(PACED, settings, out=tmp_path / name).summary
    return summary, (tmp_path / name / "frames.csv").read_text()


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "pbvi", "sync_learning": True},
        {"policy": "mdp", "learner": "truth", "placement": "single"},
        {"policy": "er-mdp", "learner": "truth", "channel.turnaround_slots": 3},
    ],
    ids=lambda settings: settings["policy"],
)
def test_a_plan_changes_no_record_and_covers_nearly_all_actions(tmp_path, settings):
    summary, planned = run(tmp_path, "planned", **settings)
    _, asked = run(tmp_path, "asked", **{**settings, "planned": False, "placement": "single"})
    assert planned == asked
    counts = summary["planning"]
    # In step with a learner, the first frame of each pass is asked for.
    share = 0.1 if settings.get("sync_learning") else 0.02
    assert counts["asked_actions"] < share * counts["planned_actions"]


def test_a_policy_with_no_tree_is_asked_for_every_action(tmp_path):
    summary, _ = run(tmp_path, "run", policy="neighbour", episodes=2, placement="single")
    assert summary["planning"]["planned_actions"] == 0 < summary["planning"]["asked_actions"]


def test_planning_leaves_the_policy_as_it_was():
    policy = ErMdp(Link.plain(6))
    policy.begin_frame(True)
    policy.observe([0, 1], 1, [1.0, 9.0])
    before = policy.belief.copy(), policy.tracker.evidence.copy()
    Planner(policy).next_frame(new_pass=False)
    Planner(policy).onward(slot=3, frames=5)
    np.testing.assert_array_equal(before, (policy.belief, policy.tracker.evidence))


def test_a_subclass_decides_for_itself_and_gets_no_tree():
    class Stubborn(ErMdp):
        def decide(self, slot):
            return beamtrack.Send(3)

    policy = Stubborn(Link.plain(6))
    assert policy.checked_decision(0) == 3 and not can_plan(policy)


@pytest.mark.parametrize(
    ("flowgraph", "settings"),
    [
        ("highway", {"learner": "truth"}),
        ("highway", {"policy": "mdp", "sync_learning": True, "speed_mps": 4, "episodes": 6}),
        (ROOT / "examples/impaired.yaml", {"policy": "er-mdp", "episodes": 10}),
    ],
    ids=["known chain", "long passes in step", "lost and late reports"],
)
def test_a_policy_in_its_own_process_plans_by_itself_and_changes_nothing(
    tmp_path, flowgraph, settings
):
    def files(placement):
        chosen = {"episodes": 30, "learner": "baum-welch", **settings, "placement": placement}
        result = beamtrack.run(flowgraph, chosen, out=tmp_path / placement)
        paths = tmp_path / placement / "frames.csv", *tmp_path.glob(f"{placement}/feedback.jsonl")
        return result, [result.summary["warnings"], *(path.read_bytes() for path in paths)]

    (_, alone), (apart, planned) = files("single"), files("processes")
    assert planned == alone
    counts = apart.blocks["plan_walker"]["summary"]["planning"]
    assert counts["planned_actions"] > 2 * counts["asked_actions"] > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"policy.plans_ahead": False},
        {"policy": "gain-aware"},
        {"report_delay_frames": 1},
        {"policy.process": "link"},
    ],
    ids=str,
)
def test_no_walker_is_added_where_no_plan_would_come(settings):
    assert "plan_walker" not in with_walker(beamtrack.load("highway", settings)).nodes


def test_the_catalog_knows_which_policies_plan():
    for listing in LISTINGS.values():
        assert listing.plans == import_class(listing.target).plans_ahead, listing.target
