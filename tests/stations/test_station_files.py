"""Users' sweeps of several stations, in each form."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

import beamtrack
from beamtrack.readers.sweeps import read_sweeps
from beamtrack.support.errors import InputError

POWER_DB = np.random.default_rng(0).uniform(-100, -60, (20, 3, 4)).round(1)
CELLS = 17, 101, 301


def long_table():
    sweep, station, beam = (each.ravel() for each in np.indices(POWER_DB.shape))
    columns = {"time_s": 0.02 * sweep, "pass": sweep // 10, "pci": np.take(CELLS, station)}
    return pd.DataFrame(columns | {"ssb_index": beam, "rsrp": POWER_DB.ravel()})


def wide_table():
    table = long_table().pivot(index=["time_s", "pass", "pci"], columns="ssb_index", values="rsrp")
    return table.add_prefix("beam").reset_index().rename(columns={"pci": "Station"})


def named_columns():
    names = [f"PCI {cell} SSB {beam} (dBm)" for cell in CELLS for beam in range(4)]
    table = pd.DataFrame(POWER_DB.reshape(20, -1), columns=names)
    return table.iloc[:, ::-1].assign(**{"pass": np.arange(20) // 10})


FORMS = {
    "long": long_table,
    "sorted by cell": lambda: long_table().sort_values("pci", kind="stable"),
    "cells apart in time": lambda: long_table().assign(time_s=lambda t: t.time_s + t.pci * 3e-5),
    "each at its own time": lambda: long_table().assign(time_s=np.arange(240) / 600),
    "no time": lambda: long_table().drop(columns="time_s"),
    "a row a station": wide_table,
    "named columns": named_columns,
}


def read_db(path, **options):
    sweeps = read_sweeps(path, **options)
    return 10 * np.log10(sweeps.power), sweeps


@pytest.mark.parametrize("form", FORMS)
def test_tables(tmp_path, form):
    FORMS[form]().to_csv(tmp_path / "a.csv", index=False)
    power_db, sweeps = read_db(tmp_path / "a.csv")
    np.testing.assert_allclose(power_db, POWER_DB.reshape(20, -1), atol=1e-3)
    assert sweeps.stations == {"17": 4, "101": 4, "301": 4} and not sweeps.doubts
    assert sweeps.lengths.tolist() == [10, 10]


def test_one_beam_a_station_with_names_for_stations(tmp_path):
    table = long_table().query("ssb_index == 0").drop(columns="ssb_index")
    table["pci"] = table.pci.map({17: "north", 101: "east", 301: "west"})
    table.rename(columns={"pci": "cell"}).to_csv(tmp_path / "a.csv", index=False)
    power_db, sweeps = read_db(tmp_path / "a.csv")
    np.testing.assert_allclose(power_db, POWER_DB[..., 0], atol=1e-3)
    assert list(sweeps.stations.values()) == [1, 1, 1] and sweeps.row_s == pytest.approx(0.02)


def test_a_station_that_is_not_reported_is_not_heard_and_stations_may_differ_in_size(tmp_path):
    table = long_table().query(
        "not (pci == 101 and 0.09 < time_s < 0.15) and not (pci == 17 and ssb_index == 3)"
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    power_db, sweeps = read_db(tmp_path / "a.csv")
    assert list(sweeps.stations.values()) == [3, 4, 4] and "3 time(s)" in sweeps.doubts[0]
    np.testing.assert_allclose(power_db[5:8, 3:7], table.rsrp.min(), atol=1e-3)


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", POWER_DB)
    scipy.io.savemat(tmp_path / "a.mat", {"rsrp": POWER_DB})
    for name in ("a.npy", "a.mat"):
        power_db, sweeps = read_db(tmp_path / name)
        np.testing.assert_allclose(power_db, POWER_DB.reshape(20, -1), atol=1e-3)
        assert list(sweeps.stations.values()) == [4, 4, 4]
    drive = np.tile(POWER_DB[..., 0].T, 500)
    np.save(tmp_path / "drive.npy", drive)
    np.testing.assert_allclose(read_db(tmp_path / "drive.npy", stations=3)[0], drive.T, atol=1e-3)
    with pytest.raises(InputError, match="set stations=3"):
        read_sweeps(tmp_path / "drive.npy")


def stations_of(path, stations):
    block = beamtrack.load("trace", {"powers": path, "stations": stations}).nodes["channel"].block
    return (found := block.medium().link.stations) and found.beams


def test_the_variable_splits_plain_columns_and_must_agree_with_a_file_that_tells(tmp_path):
    np.save(flat := tmp_path / "flat.npy", POWER_DB.reshape(20, -1))
    np.save(stacked := tmp_path / "stacked.npy", POWER_DB)
    assert [stations_of(flat, n) for n in (None, 2, [2, 10])] == [None, (6, 6), (2, 10)]
    assert [stations_of(stacked, n) for n in (None, 3, 1)] == [(4, 4, 4), (4, 4, 4), None]
    for path, given, cause in [
        (flat, 5, "do not split evenly"),
        (flat, [2, 3], "5 beams in all"),
        (flat, 12, "from 1 to 8"),
        (flat, 0, "their count"),
        (stacked, 2, r"has stations of \[4, 4, 4\]"),
    ]:
        with pytest.raises(InputError, match=cause):
            stations_of(path, given)


def test_what_cannot_be_stations_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", POWER_DB.transpose(1, 0, 2))
    with pytest.raises(InputError, match=r"20 stations.*\[rows, stations, beams\]"):
        read_sweeps(tmp_path / "a.npy")
    pd.concat([long_table()] * 2).sort_values("time_s").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="read twice"):
        read_sweeps(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text("time,pci,rsrp\n0,17,\n0,42,-999\n1,17,\n1,42,\n")
    with pytest.raises(InputError, match="no reading in column 'rsrp'"):
        read_sweeps(tmp_path / "a.csv")


@pytest.mark.parametrize("engine", ["batch", "stream"])
def test_a_station_with_no_power_carries_nothing(tmp_path, engine):
    power = np.ones((40, 2, 2))
    power[10:20, 0], power[:, 1, 0] = 0, 0
    power[:, 1] /= 10
    np.save(tmp_path / "a.npy", power)
    settings = {"powers": tmp_path / "a.npy", "unit": "linear", "rate": "adaptive"}
    settings |= {"policy": "a3", "policy.offset_db": 100, "learner": "naive", "placement": "single"}
    frames = beamtrack.run("trace", settings, engine=engine).frames
    assert frames.query("se_delivered == 0 and outage == 1").frame.tolist() == [*range(10, 20)]
