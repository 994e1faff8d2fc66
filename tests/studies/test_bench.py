import csv
import logging

import numpy as np
import pytest
from scipy import stats
from shell import beamtrack as command
from shell import beamtrack_json

import beamtrack
from beamtrack import InputError, Policy, Send
from beamtrack.studies.bench.cases import find_cases
from beamtrack.studies.bench.plan import plan_bench
from beamtrack.studies.bench.ranking import standings

BEAMS, FRAMES, PASSES = 8, 12, 20


class Fixed(Policy):
    def __init__(self, link, beam=0):
        super().__init__(link)
        self.beam = beam

    def decide(self, slot):
        return Send(self.beam)


@pytest.fixture
def data(tmp_path):
    """A folder with the trace `yard`, and its powers in dB by pass."""
    power_db = np.random.default_rng(0).normal(0, 1, (PASSES, FRAMES, BEAMS))
    power_db[..., 2] += 1
    (folder := tmp_path / "data").mkdir()
    np.save(folder / "yard_powers.npy", 10 ** (power_db.reshape(-1, BEAMS) / 10))
    np.save(folder / "yard_passes.npy", np.repeat(np.arange(PASSES), FRAMES))
    return folder, power_db


def test_scores_and_paired_intervals_are_those_of_the_scored_passes(data):
    folder, power_db = data
    policies = [(Fixed, {"beam": 2}), (Fixed, {"beam": 5}), "exos"]
    table = beamtrack.bench("yard", policies, data=folder, reports="exact")
    two, five, exos = table.to_dict("records")
    loss_db = (power_db.max(axis=2, keepdims=True) - power_db)[14:]
    assert two["power_loss_db"] == pytest.approx(loss_db[..., 2].mean(), abs=1e-4)
    assert two["alignment_rate"] == pytest.approx((loss_db[..., 2] == 0).mean())
    assert two["within_1db_rate"] == pytest.approx((loss_db[..., 2] <= 1).mean())
    assert (two["overhead_saved"], exos["overhead_saved"]) == (1, 0)
    # exos loses less than both, but sends more probes.
    assert (two["against"], five["against"]) == (five["policy"], two["policy"])
    assert exos["against"] == two["policy"]
    low, high = stats.ttest_rel(*loss_db[..., [2, 5]].mean(axis=1).T).confidence_interval()
    assert two["loss_difference_db"] == pytest.approx((low + high) / 2, abs=1e-4)
    assert two["loss_difference_db_ci95"] == pytest.approx((high - low) / 2, abs=1e-4)


def test_the_command_writes_its_files_resumes_and_keeps_other_work_apart(tmp_path):
    out = tmp_path / "out"
    words = ["bench", "--case", "markov", "--policy", "stss", "--set", "episodes=8", "--out", out]
    first = beamtrack_json(*words, "--workers", 1)
    runs = [(row["reports"], row["probes_per_frame"]) for row in first["rows"]]
    assert runs == [(kind, probes) for kind in ("exact", "real") for probes in (2, 4, 8)]
    assert first["rows"][1]["power_loss_db"] < first["rows"][4]["power_loss_db"]
    with (out / "bench.csv").open() as file:
        assert [row["format_version"] for row in csv.DictReader(file)] == ["1"] * 6
    assert (out / "loss-against-probes.png").read_bytes().startswith(b"\x89PNG")
    again = beamtrack_json(*words)
    assert (first["ran"], again["ran"], again["rows"]) == (6, 0, first["rows"])
    assert "not the same probes" in command(*words, "--probes", 3, expect=2).stderr


def test_a_folder_of_another_release_is_taken_up_and_its_results_kept(tmp_path, monkeypatch):
    def bench():
        return beamtrack.bench("markov", "exos", {"episodes": 4}, reports="exact", out=tmp_path)

    with monkeypatch.context() as earlier:
        earlier.setattr("beamtrack.studies.grid.job._VERSION", "0.0.1")
        earlier.setattr("beamtrack.studies.study_folder._release", lambda: "earlier")
        bench()
    kept = (tmp_path / "bench.csv").read_bytes()
    assert len(bench()) == 1
    assert (tmp_path / "earlier-1/bench.csv").read_bytes() == kept


def test_a_folder_gives_its_traces_and_names_what_it_leaves_out(data, caplog):
    folder, _ = data
    np.save(folder / "one.npy", np.random.default_rng(1).random((30, BEAMS)))
    (folder / "README.md").write_text("not a table")
    with caplog.at_level(logging.WARNING):
        (case,) = find_cases([str(folder)], None)
    assert case.name == "yard"
    assert "one.npy is left out" in caplog.text
    np.save(folder / "yard_powers.npy", 2 * np.load(folder / "yard_powers.npy"))
    assert find_cases(["yard"], folder)[0].version != case.version


def test_a_case_may_name_its_columns(data):
    folder, _ = data
    (whole,), (part,) = (
        find_cases([f"{folder}/yard_powers.npy{suffix}"], None) for suffix in ("", ":power=1..4")
    )
    assert (part.name, part.settings["passes"]) == ("yard", whole.settings["passes"])
    assert part.settings["powers"].endswith(":power=1..4") and part.version != whole.version


def test_every_policy_gets_the_same_channel_and_its_budget(data):
    entries = plan_bench(find_cases(["yard"], data[0]), reports=["real"], budgets=[3]).entries
    assert len({repr(entry.job.blocks["channel"]) for entry in entries}) == 1
    budgeted = {entry.policy for entry in entries if entry.job.blocks["policy"][1]["probes"] == 3}
    assert budgeted >= {"hold", "lookup", "gp-ucb", "thompson", "gru", "gain-aware"}
    assert {e.policy for e in entries if "calibration sweeps" in e.given} >= budgeted


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": "hihgway"}, "highway"),
        ({"policies": "lokup"}, "lookup"),
        ({"policies": "exos{speed: 1}"}, "would ignore 'speed'"),
        ({"reports": "noisy"}, "kind of reports"),
        ({"probes": 0}, "1 or more"),
        ({"cases": "grids", "worlds": 0}, "from 1 to 1000 worlds"),
        ({"cases": "markov-cold", "policies": "lookup"}, "can start cold"),
        ({"settings": {"policy": "exos"}}, "use --policy"),
        ({"settings": {"report_error_db": 2}}, "--reports real"),
        ({"cases": (), "data": "nowhere"}, "no folder nowhere"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        beamtrack.bench(**{"cases": "markov", "policies": "exos", **arguments})


def test_a_family_is_ranked_by_throughput_with_each_policy_at_its_best():
    table = beamtrack.bench(
        "lines-cold", ["gain-aware", "climb", "lookup"], worlds=2, reports="exact"
    )
    assert set(table.case) == {"lines-cold/0", "lines-cold/1"}
    assert set(table.policy) == {"gain-aware", "climb"}
    assert table.groupby("policy").budget.agg(lambda own: own.isna().sum()).tolist() == [0, 2]
    assert set(table[table.policy == "climb"].given) == {"the beams' angles"}
    np.testing.assert_allclose(table.share_of_oracle, table.se_delivered / table.se_oracle)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    (ranked,) = standings(rows, 4).values()
    means = table.fillna({"budget": 0}).groupby(["policy", "budget"]).share_of_oracle.mean()
    best = means.groupby("policy").max().sort_values(ascending=False)
    assert [each.best["policy"] for each in ranked] == best.index.tolist()
    np.testing.assert_allclose([each.best["share_of_oracle"] for each in ranked], best)
    for each in ranked:
        own = table[(table.policy == each.best["policy"]) & (table.budget == 4)].power_loss_db
        assert each.budgeted["worst_loss_db"] == own.max()


def test_a_cold_case_keeps_the_site_map_from_the_policy():
    table = beamtrack.bench(
        ["highway", "highway-cold"], "fixed", {"episodes": 4}, reports="exact"
    ).set_index("case")
    assert table.given.to_dict() == {"highway": "site map", "highway-cold": "nothing"}
    assert table.power_loss_db.nunique() == 2


def test_a_trace_is_played_by_1_to_32_users_and_plotted(data, tmp_path):
    options = {"data": data[0], "reports": "exact", "probes": 2, "out": tmp_path / "out"}
    table = beamtrack.bench("yard-users", "hold", {"train_fraction": 0}, **options)
    assert table.users.tolist() == [1, 2, 4, 8, 16, 32]
    assert table.budget.tolist() == [2, 2.8, 4, 5.7, 8, 11.3]
    assert table.se_sum[0] == table.se_delivered[0]
    # All of its twenty passes are under way at once.
    assert table.se_sum[5] == pytest.approx(20 * table.se_delivered[5])
    assert (tmp_path / "out" / "throughput-against-users.png").stat().st_size > 5000
    assert "yard-users, exact reports" in (tmp_path / "out" / "tables.md").read_text()


def test_users_and_prediction_have_their_own_players():
    def players(case):
        entries = plan_bench(find_cases([case], None), reports=["real"], budgets=[2]).entries
        return {entry.policy for entry in entries}, len(entries)

    assert players("users") == ({"gain-aware", "lookup", "climb", "hold"}, 6 * 5)
    assert players("narrow-from-wide") == ({"gain-aware", "lookup", "hierarchy"}, 3)
    with pytest.raises(InputError, match="only a site or a trace"):
        find_cases(["narrow-from-wide-users"], None)


def test_what_misleads_is_noted_beside_the_policy(tmp_path):
    names = ["genie", "mdp", "er-mdp"]
    table = beamtrack.bench("markov", names, {"episodes": 6}, out=tmp_path)
    by_run = table.fillna({"note": ""}).set_index(["reports", "policy"])
    assert by_run.note["exact"].tolist() == ["no bound here", "", ""]
    assert by_run.note["real"].tolist() == ["no bound here", "same as er-mdp", ""]
    loss_db = by_run.power_loss_db
    assert loss_db["real", "mdp"] == loss_db["real", "er-mdp"]
    assert loss_db["exact", "mdp"] != loss_db["exact", "er-mdp"]
    for file in ("tables.md", "report.html", "paper/markov-real.tex"):
        text = (tmp_path / file).read_text()
        assert "genie (no bound here)" in text and "mdp (same as er-mdp)" in text
