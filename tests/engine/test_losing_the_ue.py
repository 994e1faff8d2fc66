import csv
import re

import numpy as np
import pytest
from conftest import ROOT

import beamtrack
from beamtrack.phy.levels import FLOOR_DB, FrameLevels, LinkWatch
from beamtrack.phy.score import RECORD

SLOW = ROOT / "tests/cases/slow-ue"


@pytest.mark.parametrize("learner", ["baum-welch", "drvae"])
def test_the_default_policy_follows_a_car_that_leaves_a_red_light(tmp_path, learner):
    settings = {"channel.tracks": str(SLOW / "red_light.csv"), "learner": learner}
    result = beamtrack.run(
        ROOT / "examples/sumo.yaml", settings, engine="batch", out=tmp_path / "o"
    )
    with (tmp_path / "o/frames.csv").open() as file:
        rows = list(csv.DictReader(file))
    strongest = np.array([int(row["strongest"]) for row in rows])
    waiting = strongest == np.bincount(strongest).argmax()
    leaving = [float(row["power_loss_db"]) for row in rows[np.flatnonzero(waiting)[-1] + 1 :]]
    assert waiting.sum() > 1400 and len(leaving) > 80
    assert np.mean(leaving) < 3
    assert not [sentence for sentence in result.summary["warnings"] if "lost" in sentence]


@pytest.mark.parametrize("seed", range(12))
def test_it_follows_on_roads_drawn_at_random(tmp_path, seed):
    rng = np.random.default_rng([1, seed])
    y_m, stop_m, speed_mps = rng.uniform([16, -16, 6], [28, 8, 20])
    wait_s, way, acceleration = rng.choice([30, 45]), rng.choice([1, -1]), rng.choice([2, 3, 100])
    time_s = np.arange(0, 65, 0.1)
    since_s = np.maximum(time_s - (stop_m + 30) / speed_mps - wait_s, 0)
    x_m = np.minimum(speed_mps * time_s - 30, stop_m)
    x_m += 0.1 * np.minimum(acceleration * since_s, speed_mps).cumsum()
    rows = np.column_stack([time_s, way * x_m, 0 * x_m + y_m])
    np.savetxt(tmp_path / "road.csv", rows, "%.3f", ",", header="time,x,y", comments="")
    settings = {"channel.tracks": str(tmp_path / "road.csv"), "learner": "baum-welch"}
    frames = beamtrack.run(ROOT / "examples/sumo.yaml", settings, engine="batch").frames
    waiting = np.flatnonzero(frames.strongest == frames.strongest.mode()[0])
    assert frames.power_loss_db[waiting[-1] + 1 :].mean() < 3


def warnings_of(snr_db, loss_db=np.nan, piece=37):
    records = np.zeros(len(snr_db), RECORD)
    records["frame"] = np.arange(len(records))
    records["received_snr_db"], records["power_loss_db"] = snr_db, loss_db
    watch = LinkWatch()
    said = [s for at in range(0, len(records), piece) for s in watch.add(records[at : at + piece])]
    return said + watch.finish()


@pytest.mark.parametrize("piece", [1, 37, 5000])
@pytest.mark.parametrize(
    ("levels", "loss_db", "words"),
    [
        ([25] * 200 + [11] * 300, np.nan, "from frame 200 of episode 0.*11 dB, down from 25"),
        ([25] * 200 + [0.5] * 300, np.nan, "frame 200.*near the noise.*it had 25 dB"),
        ([0.2] * 30, np.nan, "frame 0.*near the noise.*check that the UE is on"),
        ([25] * 100 + [10] * 100, [0] * 100 + [15] * 100, "frame 100.*lost the UE.*15 dB below"),
        ([-4] * 100, 0.1, "no beam is much better"),
        ([25] * 50 + [np.nan] * 600, np.nan, "had not been measured"),
    ],
)
def test_each_trouble_is_told_once_with_its_frame(levels, loss_db, words, piece):
    (sentence,) = warnings_of(levels, loss_db, piece)
    assert re.search(words, sentence)


def test_fades_short_blockages_and_distance_are_no_trouble():
    faded = 20 + 10 * np.log10(np.random.default_rng(0).exponential(size=5000))
    faded[1000:1020] -= 25
    assert warnings_of(faded) == []
    assert warnings_of(np.linspace(40, 10, 2000), loss_db=0.2) == []


def test_the_reports_tell_the_snr_of_the_data_beam():
    levels = FrameLevels(symbols=64)
    levels.note([3, 4], [1 + 64 * 50, 9.0])
    levels.note([3], [1 + 64 * 150])
    assert levels.close(3) == pytest.approx(20)
    levels.note([3, 4], [0.0, 9.0])
    assert levels.close(3) is None
    levels.note([3, 4], [0.0, 0.0])
    assert levels.close(3) == FLOOR_DB
