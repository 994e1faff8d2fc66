"""A researcher's own policy in the bench, and the files for a paper."""

import re
import runpy
import sys

import numpy as np
import pytest
from conftest import ROOT

import beamtrack
from beamtrack import InputError, Policy, Scan, Send
from beamtrack.studies.bench import curves
from beamtrack.studies.bench.cases import find_cases
from beamtrack.studies.bench.plan import plan_bench
from beamtrack.studies.study_folder import StudyFolder
from beamtrack.support.latex import latex_table

RowFilter = runpy.run_path(str(ROOT / "examples/own_tracker.py"))["RowFilter"]
BEAMS, FRAMES, PASSES = 16, 30, 20
NAME = "Yard & 100%_b"


class Still(Policy):
    def decide(self, slot):
        return Send(3)


class Believer(Policy):
    def decide(self, slot):
        ranked = np.argsort(-self.belief, kind="stable")
        return Send(ranked[0]) if slot else Scan(ranked[:3])


class Tracker(RowFilter):
    pass


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    """A file of passes along the beams at different speeds, and its powers in dB by pass."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("road")
    place = rng.uniform(0, 3, (PASSES, 1)) + rng.uniform(0.2, 0.4, (PASSES, 1)) * np.arange(FRAMES)
    power_db = np.maximum(-3 * (place[..., None] - np.arange(BEAMS)) ** 2, -20)
    np.save(folder / f"{NAME}_powers.npy", 10 ** (power_db.reshape(-1, BEAMS) / 10))
    np.save(folder / f"{NAME}_passes.npy", np.repeat(np.arange(PASSES), FRAMES))
    return folder / f"{NAME}_powers.npy", power_db


@pytest.fixture(scope="module")
def benched(road, tmp_path_factory):
    out, policies = tmp_path_factory.mktemp("out"), ["exos", Tracker, Still, Believer]
    plot = [Tracker, "exos"]
    table = beamtrack.bench(road[0], policies, probes=2.5, out=out, plot=plot)
    table["policy"] = table.policy.str.rpartition(":")[2]
    return table.set_index(["reports", "policy"]), out


def test_the_example_keeps_its_budget_and_bridges_the_delay(benched):
    exact, real = (benched[0].loc[kind, "Tracker"] for kind in ("exact", "real"))
    assert exact.probes_per_frame == real.probes_per_frame == pytest.approx(2.5, abs=0.02)
    # A beam off the best one loses 3 dB on average.
    assert exact.power_loss_db < 0.3 and real.power_loss_db < 2


def test_a_policy_is_credited_only_with_what_it_used(benched):
    assert benched[0].given["exact"].to_dict() == {
        "exos": "nothing",
        "Tracker": "calibration sweeps",
        "Still": "nothing",
        "Believer": "baum-welch learner with the calibration sweeps",
    }


def test_the_headline_is_about_the_users_entries(benched):
    subjects = re.findall(r"(\w+): of oracle", (benched[1] / "headline.md").read_text())
    assert subjects == ["Tracker", "Still", "Believer"]


def test_the_worst_pass_is_the_scored_one_that_loses_most(road, benched):
    loss_db = (road[1].max(axis=2) - road[1][..., 3]).mean(axis=1)[14:]
    still = benched[0].loc["exact", "Still"]
    assert still.worst_pass == 14 + loss_db.argmax()
    assert still.worst_pass_loss_db == pytest.approx(loss_db.max(), abs=1e-3)
    assert (benched[1] / "worst-passes.png").read_bytes().startswith(b"\x89PNG")


def test_figures_fit_a_column_and_show_the_chosen_policies(benched):
    table, stem = benched[0].loc["real"], benched[1] / "paper/yard-100-b-real"
    pdf = stem.with_suffix(".pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf
    texts = re.findall(r"<!-- (.*) -->", stem.with_suffix(".svg").read_text())
    assert [text for text in texts if text in table.index] == ["Tracker", "exos"]
    lines = stem.with_suffix(".tex").read_text().splitlines()
    (ours,) = (line for line in lines if line.startswith("Tracker"))
    loss, width = table.loc["Tracker", ["power_loss_db", "power_loss_db_ci95"]]
    assert ours.endswith(rf"{loss:.3f} $\pm$ {width:.3f} \\")
    assert r"Yard \& 100\%\_b & real" in (benched[1] / "paper/headline.tex").read_text()


def test_a_cases_own_figure_keeps_a_rival_that_is_good_only_there():
    plain = dict.fromkeys(("note", "family", "users", "predicts", "error")) | {"bundled": True}
    usual, odd = ["gain-aware", *"abcdefgh"], [*"ahgf", "gain-aware", *"bcde"]
    rows = [
        plain
        | {"case": case, "reports": "real", "policy": policy, "budget": 4}
        | {"power_loss_db": rank + 1, "share_of_oracle": 1 / (rank + 1)}
        for case, order in {"x": usual, "y": usual, "z": odd}.items()
        for rank, policy in enumerate(order)
    ]
    assert "f" not in curves.usual_policies(rows, 4)
    assert curves.usual_policies(rows, 4, curves.loss_panels(rows)[2]) == ["gain-aware", *"ahgfb"]
    assert curves.placed_like([*"cxa"], [*"abc"]) == [*"axc", *[""] * 5]


def test_a_plot_of_a_policy_that_does_not_play_is_refused_before_any_run():
    with pytest.raises(InputError, match="--plot: .*'lookup'"):
        beamtrack.bench("markov", "exos", plot="lookup")


def test_latex_keeps_users_text_as_text():
    table = latex_table("a\n\\input{x}", ["h"], [[r"\input{x}"], ["[1] $x^2$"]])
    assert table.splitlines()[0] == r"% a \input{x}"
    assert r"\textbackslash{}input\{x\} \\" in table
    assert r"{[}1] \$x\textasciicircum{}2\$ \\" in table


def test_stale_figures_go_and_other_files_stay(tmp_path):
    for name in ("paper/a.pdf", "paper/b.pdf"):
        with StudyFolder(tmp_path, {}, (), overwrite=False) as folder:
            folder.finish({name: b""})
        (tmp_path / "paper/mine.tex").touch()
    assert {file.name for file in (tmp_path / "paper").iterdir()} == {"b.pdf", "mine.tex"}


def test_reported_gains_are_in_the_surveys_unit(road):
    heard = []

    class Listener(Policy):
        def __init__(self, link, survey):
            super().__init__(link)
            heard.append(survey.sweeps.gain[0])

        def decide(self, slot):
            return Send(0) if slot else Scan(range(4))

        def observe(self, beams, detected, gamma):
            heard.append(self.link.gains(beams, gamma))

    passes = str(road[0]).replace("_powers", "_passes")
    settings = {"powers": str(road[0]), "passes": passes, "policy": Listener, "learner": "naive"}
    beamtrack.run("trace", settings | {"placement": "single"})
    surveyed, first = heard[:2]
    best = surveyed[:4].argmax()
    assert first[best] == pytest.approx(surveyed[best], rel=0.1)


def test_a_module_in_the_current_folder_can_start_cold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "cold_entry.py").write_text("from beamtrack.policy import Exos as Mine")
    (entry,) = plan_bench(find_cases(["markov-cold"], None), ["cold_entry:Mine"], ["exact"]).entries
    assert entry.given == "baum-welch learner"
