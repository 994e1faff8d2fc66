"""The adaptive rate, and the time between a trace's rows."""

import numpy as np
import pytest
from conftest import ROOT
from scipy import integrate
from synthetic import drive_by, saved

import beamtrack
from beamtrack.radio.world import World
from beamtrack.readers.sweeps import read_sweeps

QUICK = {"learner": "naive", "placement": "single", "sync_learning": True, "rate": "adaptive"}


def bits(snr):
    return 0.6 * np.log2(1 + np.minimum(snr, 1000)) * (snr >= 0.1)


@pytest.mark.parametrize("engine", ["stream", "batch"])
def test_on_a_trace_it_is_the_stated_function_of_each_frames_snr(tmp_path, engine):
    powers, passes = drive_by(passes=4, beams=16)
    powers *= 10 ** np.linspace(-4, 2, len(powers))[:, None]
    settings = {**QUICK, **saved(tmp_path, powers, passes), "policy": "stss"}
    frames = beamtrack.run("trace", settings, engine=engine).frames
    snr = 100 * powers / np.median(powers.max(axis=1))
    assert snr.max(axis=1).min() < 0.1 and snr.max() > 1000
    own = snr[np.arange(len(snr)), frames.chosen]
    np.testing.assert_allclose(frames.se_delivered, bits(own) * 45 / 50, rtol=1e-5)
    np.testing.assert_allclose(frames.se_oracle, bits(snr.max(axis=1)), rtol=1e-5)


@pytest.mark.parametrize(
    ("flowgraph", "engine"),
    [("highway", "batch"), ("highway", "stream"), ("measurement", "stream"), ("hil", "stream")],
)
def test_under_fading_the_oracle_has_its_mean_at_full_power(flowgraph, engine):
    result = beamtrack.run(flowgraph, {**QUICK, "episodes": 4, "policy": "exos"}, engine=engine)
    frames, fade = result.frames, np.linspace(0, 20, 20_001)
    means = bits(10 ** (frames.best_snr_db.to_numpy()[:, None] / 10) * fade) * np.exp(-fade)
    assert frames.se_oracle.mean() == pytest.approx(integrate.trapezoid(means, fade).mean(), 0.01)
    full_power_db = frames.best_snr_db - frames.power_loss_db
    np.testing.assert_allclose(frames.received_snr_db, full_power_db, atol=1e-3)
    assert (frames.se_delivered <= frames.se_oracle).all()


def test_validate_refuses_a_rate_that_the_paper_lacks():
    with pytest.raises(beamtrack.InputError, match="fixed rate"):
        beamtrack.validate("markov", {"rate": "adaptive"})


@pytest.mark.parametrize("use", ["share: '${rate}'", "takes: [rate]"])
def test_a_file_that_had_a_number_named_rate_keeps_it(tmp_path, monkeypatch, use):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "rated.py").write_text(
        "import beamtrack\nclass Own(beamtrack.Block):\n    rate: float = 0\n    share: float = 0\n"
    )
    own = f"blocks: {{own: {{type: 'rated:Own', {use}}}}}"
    (tmp_path / "own.yaml").write_text(f"extends: highway\nvariables: {{rate: 0.3}}\n{own}")
    nodes = beamtrack.load(tmp_path / "own.yaml").nodes
    assert nodes["own"].block.rate + nodes["own"].block.share == 0.3
    assert nodes["channel"].block.rate is None
    (tmp_path / "own.yaml").write_text("extends: highway\nvariables: {rate: 0.3}")
    with pytest.raises(beamtrack.InputError, match="adaptive"):
        beamtrack.load(tmp_path / "own.yaml")


def played(tmp_path, name, time_of, **settings):
    """Two passes of 20 rows, whose clock restarts."""
    rows = [f"{time_of(row % 20)},{row // 20},0.{1 + row % 7},0.35" for row in range(40)]
    (tmp_path / "t.csv").write_text("\n".join([f"{name},pass,beam0,beam1", *rows]))
    settings |= {"powers": str(tmp_path / "t.csv"), "policy": "exos", "learner": "naive"}
    return beamtrack.run("trace", settings, engine="batch")


@pytest.mark.parametrize(
    ("name", "time_of", "frame_s"),
    [
        ("time", lambda n: n / 8, 0.125),
        ("Time [ms]", lambda n: 100 * n, 0.1),
        ("timestamp", lambda n: 1_700_000_000_000 + 80 * n, 0.08),
        ("time", lambda n: f"2024-03-01 12:00:{n / 4:06.3f}", 0.25),
        ("time_s", lambda n: n // 2, 9 / 19),
        ("time", lambda n: 100 * n, 0.02),
        ("index", lambda n: n, 0.02),
    ],
)
def test_a_trace_finds_its_frame_where_the_table_leaves_no_doubt(tmp_path, name, time_of, frame_s):
    result = played(tmp_path, name, time_of)
    assert result.find("link")["frame_s"] == pytest.approx(frame_s, rel=1e-4)
    assert result.summary["warnings"] == []
    is_told = "so give frame_s" in read_sweeps(tmp_path / "t.csv").summary
    assert is_told == (name == "time" and frame_s == 0.02)


@pytest.mark.parametrize("time_of", [lambda n: 45_000.5 + n / 864_000, lambda n: 100.25 * n])
def test_days_or_milliseconds_with_no_unit_are_not_taken_for_seconds(tmp_path, time_of):
    result = played(tmp_path, "time", time_of)
    assert result.find("link")["frame_s"] == pytest.approx(0.02)
    assert "another unit" in result.summary["warnings"][0]


def test_a_stated_frame_comes_first_and_gaps_are_told(tmp_path):
    for settings in ({"frame_s": 0.5}, {"channel.slot_s": 0.01}):
        assert played(tmp_path, "t", lambda n: n / 8, **settings).find("link")["frame_s"] == 0.5
    with pytest.raises(beamtrack.InputError, match="only one of frame_s and slot_s"):
        played(tmp_path, "t", lambda n: n / 8, frame_s=0.1, **{"channel.slot_s": 0.01})
    (warning,) = played(tmp_path, "t", lambda n: n / 8 + n // 4).summary["warnings"]
    assert "21% of the rows" in warning and "0.125 s" in warning


def test_readings_a_row_and_a_table_of_ssb_bring_their_times(tmp_path):
    rows = [f"{n // 3 * 0.04:.2f},{n % 3},{-70 - n % 3}" for n in range(30)]
    (tmp_path / "long.csv").write_text("\n".join(["time,beam,rsrp", *rows]))
    stored = ROOT / "tests/released/v2/stored/ssb.csv"
    for path, frame_s in ((tmp_path / "long.csv", 0.04), (stored, 0.01)):
        channel = beamtrack.load("trace", {"powers": str(path)}).nodes["channel"].block
        assert channel.medium().link.frame_s == pytest.approx(frame_s)


def test_a_radio_that_only_counts_its_slots_cannot_score_an_adaptive_rate(monkeypatch):
    monkeypatch.setattr(
        World, "outcome", lambda world, beam, power: {"delivered_slots": 9, **world.ahead()}
    )
    settings = {**QUICK, "episodes": 1, "policy": "exos"}
    assert beamtrack.run("measurement", {**settings, "rate": "fixed"}).summary["se_delivered"] > 0
    with pytest.raises(beamtrack.InputError, match="only delivered_slots"):
        beamtrack.run("measurement", settings)
