"""Logs in the layouts of phones, scanners and test beds, each with its right value."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from beamtrack.readers.sweeps import read_sweeps
from beamtrack.support.errors import InputError

CASES = Path(__file__).parents[1] / "cases"
RISING = [0, 0, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5, 5, 6, 6, 6, 7, 7]

# A UE that crosses 12 beams and comes back, and is blocked on the way.
ROWS, BEAMS = 60, 12
_RNG = np.random.default_rng(0)
_OFF = np.arange(BEAMS) - 11 * (1 - abs(np.linspace(-1, 1, ROWS)))[:, None]
_BLOCKED = np.isin(np.arange(ROWS), range(20, 30))[:, None]
DB = (-70 - 4 * abs(_OFF) - 15 * _BLOCKED + _RNG.normal(0, 0.5, _OFF.shape)).round(2)
TIME = np.arange(ROWS) / 10
BEST = np.argsort(-DB)[:, :4]
BEST_DB = np.take_along_axis(DB, BEST, 1)
IS_BEST = BEST_DB[:, -1:] <= DB


def long(levels=DB, is_listed=True, **more):
    sweep, beam = np.nonzero(np.broadcast_to(is_listed, levels.shape))
    return pd.DataFrame({"time": TIME[sweep], "beam": beam, "rsrp": levels[sweep, beam], **more})


def wide(levels=DB, name="b{}", **more):
    columns = {name.format(beam): own for beam, own in enumerate(levels.T)}
    return pd.DataFrame({"time": TIME, **more, **columns})


def ranked(beam="SSB {}", power="RSRP {}", **more):
    table = pd.DataFrame({"time": TIME, **more})
    for rank in range(4):
        table[beam.format(rank + 1)] = BEST[:, rank]
        table[power.format(rank + 1)] = BEST_DB[:, rank]
    return table


def best_first():
    return long(is_listed=IS_BEST).sort_values(["time", "rsrp"], ascending=[True, False])


def in_turn(column, values, table=long):
    """Two links whose sweeps alternate."""
    first, second = table(DB), table(DB[:, ::-1] - 6)
    both = first.assign(**{column: values[0]}), second.assign(**{column: values[1]})
    both[1]["time"] += 0.03
    return pd.concat(both).sort_values("time", kind="stable")


def pairs(**names):
    both = [long(DB - 5 * rx, rx_beam=rx) for rx in (0, 1)]
    return pd.concat(both).sort_values("time", kind="stable").rename(columns=names)


@pytest.fixture
def read(tmp_path):
    def read(table, suffix=""):
        table.to_csv(tmp_path / "a.csv", index=False)
        return read_sweeps(tmp_path / f"a.csv{suffix and ':'}{suffix}")

    return read


def db(sweeps):
    return 10 * np.log10(sweeps.power.astype(float))


@pytest.mark.parametrize(
    ("name", "beams", "said"),
    [
        ("ranked-beams/ranked.csv", 8, "96 unreported"),
        ("ranked-beams/ranked_numbered.csv", 8, "96 unreported"),
        ("wrong-power-column/tx_power.csv", 8, "left out: column 'tx_power_dbm'"),
        ("wrong-power-column/rx_gain.csv", 8, "left out: column 'rx_gain'"),
        ("wrong-power-column/path_loss.csv", 8, "losses"),
        ("mixed-readings/two_cells.csv", 16, "stations 17, 301"),
        ("mixed-readings/tx_rx.csv", 24, "each value of column 'rx_beam'"),
        ("list-in-cell/sweeps.csv", 8, "2 passes"),
        ("rx-beam/rx_only.csv", 8, "by column 'rx_beam'"),
        ("rx-beam/fixed_tx.csv", 8, "left out: column 'tx_beam'"),
        ("rx-beam/with_spread.csv", 8, "column 'rssi std'"),
    ],
)
def test_cases(name, beams, said):
    sweeps = read_sweeps(CASES / name)
    assert (sweeps.power.shape[1], sweeps.power.argmax(axis=1).tolist()) == (beams, RISING)
    assert said in sweeps.summary and not sweeps.doubts


def test_a_phones_best_two():
    sweeps = read_sweeps(CASES / "unreported-beams/best_two.csv")
    assert "".join(map(str, sweeps.power.argmax(axis=1))) == "011223445567765544322110"
    assert "only 2 of 8 beams" in sweeps.doubts[0]


def test_an_index_of_four_arrays():
    sweeps = read_sweeps(CASES / "four-arrays/index.csv")
    assert sweeps.power.shape == (8, 16) and sweeps.lengths.tolist() == [4, 4]
    third = np.loadtxt(CASES / "four-arrays/unit1/pwr3/pwr_7.txt")
    np.testing.assert_allclose(sweeps.power[7, 8:12], third, rtol=1e-6)
    alone = read_sweeps(CASES / "four-arrays:power=unit1_pwr3")
    np.testing.assert_array_equal(alone.power, sweeps.power[:, 8:12])


def test_an_index_of_losses(tmp_path):
    for row in range(3):
        np.savetxt(tmp_path / f"{row}.txt", -DB[row])
    (tmp_path / "index.csv").write_text("row,path_loss\n0,0.txt\n1,1.txt\n2,2.txt\n")
    np.testing.assert_allclose(db(read_sweeps(tmp_path)), DB[:3], atol=1e-3)


def test_ranks_without_their_beams_are_refused():
    with pytest.raises(InputError, match="no column tells their beams"):
        read_sweeps(CASES / "ranked-beams/levels_only.csv")


FEW = {
    "long": best_first,
    "long, no time": lambda: best_first().drop(columns="time"),
    "long, each at its own time": lambda: long(is_listed=IS_BEST).pipe(
        lambda t: t.assign(time=t.time + t.beam * 1e-4)
    ),
    "blanks": lambda: wide(np.where(IS_BEST, DB, np.nan)),
    "Android's code for no reading": lambda: wide(np.where(IS_BEST, DB, 2147483647)),
    "zeros": lambda: wide(np.where(IS_BEST, DB, 0)),
    "ranks": lambda: ranked(pci=17),
    "ranks from a scanner": lambda: ranked(
        "NR_Scan_SSB_Idx_SortedBy_RSRP_{}", "NR_Scan_SSB_RSRP_SortedBy_RSRP_{}"
    ),
    "ranks in blocks": lambda: ranked("5G Beam ID [{}]", "5G BRSRP [{}]").sort_index(axis=1),
    "ranks beside the serving beam": lambda: ranked(
        "N{} SSB Idx", "N{} RSRP", **{"Serving SSB": BEST[:, 0], "Serving RSRP": BEST_DB[:, 0]}
    ),
    "ranks with other rows between": lambda: pd.concat(
        [ranked(), pd.DataFrame({"time": TIME[::5] + 0.01, "lat": 50.1})]
    ).sort_values("time"),
    "ranks as differences": lambda: ranked().assign(
        **{f"RSRP {n + 1}": BEST_DB[:, 0] - BEST_DB[:, n] for n in (1, 2, 3)}
    ),
    "ranks in lists": lambda: pd.DataFrame(
        {"ssb": [";".join(map(str, row)) for row in BEST], "rsrp": BEST_DB.tolist()}
    ),
}


@pytest.mark.parametrize("form", FEW)
def test_the_best_few_beams(read, form):
    sweeps = read(FEW[form]())
    np.testing.assert_allclose(db(sweeps), np.where(IS_BEST, DB, BEST_DB.min()), atol=1e-3)
    assert "only 4 of 12 beams" in sweeps.doubts[-1]


@pytest.mark.parametrize("is_listed", [np.sort(DB)[:, 2:3] <= DB, DB > -100], ids=["10", "heard"])
def test_weak_beams_are_not_interpolated_though_most_are_there(read, is_listed):
    expected = np.where(is_listed, DB, DB[is_listed].min())
    np.testing.assert_allclose(db(read(long(is_listed=is_listed))), expected, atol=1e-3)


def test_readings_lost_at_random_are_interpolated(read):
    sweeps = read(long(is_listed=np.random.default_rng(1).random(DB.shape) > 0.2))
    assert np.median(abs(db(sweeps) - DB)[sweeps.missing]) < 1
    assert "one of those is the strongest beam" in sweeps.doubts[0]


@pytest.mark.parametrize("filler", [-1, 255])
def test_a_filler_in_an_empty_rank_is_no_beam(read, filler):
    table = ranked()
    table.loc[::3, ["SSB 4", "RSRP 4"]] = filler, -156
    sweeps = read(table)
    assert sweeps.power.shape[1] == BEAMS and db(sweeps).min() > -100


def test_beams_that_are_measured_in_turn_are_interpolated(read):
    sweeps = read(long(is_listed=(np.arange(ROWS)[:, None] + np.arange(BEAMS)) % 3 == 0))
    assert np.median(abs(db(sweeps) - DB)[sweeps.missing]) < 1 and "67%" in sweeps.doubts[0]


def test_beams_that_are_never_reported_keep_their_place(read):
    sweeps = read(best_first().query("beam not in (0, 1, 6)"))
    heard = np.where(np.isin(range(BEAMS), (0, 1, 6)), -np.inf, DB)
    np.testing.assert_array_equal(sweeps.power.argmax(axis=1), heard.argmax(axis=1))


@pytest.mark.parametrize(("last", "beams"), [(7, 8), (8, 8), (9, 10)])
def test_beams_count_from_1_only_if_they_end_at_a_power_of_two(read, last, beams):
    assert read(best_first().query(f"1 <= beam <= {last}")).power.shape[1] == beams


def test_a_lone_weakest_reading_is_still_the_strongest_and_none_is_an_outage(read):
    levels = np.where(BEST_DB[:, :1] == DB, DB, np.nan)
    levels[5] = np.nan
    sweeps = read(wide(levels))
    assert np.flatnonzero(sweeps.power.argmax(axis=1) != BEST[:, 0]).tolist() == [5]
    assert np.flatnonzero(sweeps.outages).tolist() == [5]


@pytest.mark.parametrize("form", ["long", "ranks", "serving cell"])
def test_the_best_few_of_several_stations(read, form):
    """Beams 0 to 5 are of one cell, and 6 to 11 of another."""
    is_listed = IS_BEST
    if form == "ranks":
        table = ranked()
        for rank in "1234":
            cell, table[f"SSB {rank}"] = np.divmod(table[f"SSB {rank}"], 6)
            table[f"PCI {rank}"] = 17 + cell
    else:
        if form == "serving cell":
            is_listed = IS_BEST & (np.arange(BEAMS) // 6 == BEST[:, :1] // 6)
        table = long(is_listed=is_listed).pipe(
            lambda t: t.assign(pci=17 + t.beam // 6, beam=t.beam % 6)
        )
    sweeps = read(table)
    assert sweeps.stations == {"17": 6, "18": 6}
    np.testing.assert_allclose(db(sweeps), np.where(is_listed, DB, DB[is_listed].min()), atol=1e-3)


def lists(write):
    return pd.DataFrame({"time": TIME, "gps": "[50.1, 10.2]", "power": list(map(write, DB))})


WHOLE = {
    "a varying transmit power": lambda: long(TxPower=DB.ravel() / -4).rename(
        columns={"rsrp": "rssi"}
    ),
    "a constant power": lambda: long(power=20).rename(columns={"rsrp": "snr"}),
    "noise": lambda: long(noise_power=DB.ravel()[::-1]).rename(columns={"rsrp": "rx level"}),
    "statistics": lambda: long(rsrp_max=DB.ravel() + 1, rsrp_std=DB.ravel() / -50),
    "two thermometers": lambda: long(temp1=20.5, temp2=np.linspace(20, 30, DB.size)),
    "a loss a row": lambda: long(-DB).rename(columns={"rsrp": "Path Loss"}),
    "losses": lambda: wide(-DB, "PL{}"),
    "losses that are gains": lambda: wide(DB, "pathloss_{}"),
    "linear losses": lambda: wide(10 ** (-DB / 10), "path_loss_{}"),
    "sorted by beam": lambda: long().sort_values("beam", kind="stable"),
    "downwards, no time": lambda: long().sort_values(["time", "beam"], ascending=[True, False])[
        ["beam", "rsrp"]
    ],
    "a clock that ticks within a sweep": lambda: long().assign(time=np.arange(DB.size) // 4 / 30),
    "the UE's choice of beam": lambda: long(rx_beam=np.random.default_rng(0).integers(0, 4, 720)),
    "the best beam beside all": lambda: wide(beam=BEST[:, 0], power=BEST_DB[:, 0]),
    "a slot that cycles": lambda: wide(half_frame=np.arange(ROWS) % 2),
    "NumPy's lists": lambda: lists(str),
    "lists of NumPy's numbers": lambda: lists(lambda row: str(list(row))),
    "lists with semicolons": lambda: lists(lambda row: ";".join(map(str, row))).drop(columns="gps"),
    "lists alone": lambda: lists(np.ndarray.tolist)[["power"]],
    "lists with no name for power": lambda: lists(np.ndarray.tolist)[["time", "power"]].rename(
        columns={"power": "values"}
    ),
}


@pytest.mark.parametrize("form", WHOLE)
def test_whole_sweeps(read, form):
    sweeps = read(WHOLE[form]())
    np.testing.assert_allclose(db(sweeps), DB, atol=1e-3)
    assert not sweeps.doubts


@pytest.mark.parametrize(
    "table",
    [pairs(), pairs(rx_beam="panel"), pairs().eval("time = time + 0.02 * rx_beam")],
    ids=["one time", "panels", "a time for each"],
)
def test_pairs_of_beams(read, table):
    np.testing.assert_allclose(db(read(table)), np.hstack([DB, DB - 5]), atol=1e-3)


AMBIGUOUS = {
    "two powers": lambda: long(csi_rsrp=DB.ravel()[::-1]),
    "a gain that falls as the SNR rises": lambda: long(gain=-DB.ravel()).rename(
        columns={"rsrp": "snr"}
    ),
    "an unknown name for the beam": lambda: long().rename(columns={"beam": "codeword"}),
    "two carriers in turn": lambda: in_turn("arfcn", (2070833, 2071667)),
    "two polarisations in turn": lambda: in_turn("pol", "HV", wide),
    "two phones at once": lambda: in_turn("imei", "ab").round({"time": 1}),
    "two series": lambda: pd.concat(
        [wide(name="rsrp{}"), wide(DB + 90.5, "sinr{}").iloc[:, 1:]], axis=1
    ),
    "a temperature in the series": lambda: wide().assign(b12=np.linspace(20, 30, ROWS)),
    "a row a reading, with no names": lambda: long().set_axis(range(3), axis=1),
    "a slow clock": lambda: long().assign(time=lambda t: t.time // 1),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_a_refusal_gives_the_suffix_that_settles_it(read, form):
    with pytest.raises(InputError) as refusal:
        read(AMBIGUOUS[form]())
    suffix = re.search(r"a\.csv:(\w+=[^ ']*?),?(?:[ ']|$)", str(refusal.value))[1]
    np.testing.assert_allclose(db(read(AMBIGUOUS[form](), suffix)), DB, atol=1e-3)


@pytest.mark.parametrize(
    ("table", "suffix"),
    [
        (long().set_axis(["when", "az", "x"], axis=1).eval("az = az * 7.5"), "beam=az,power=x"),
        (wide(-DB, "v{}", v99=1.5), "loss=v0..v11"),
        (in_turn("ue", (1, 2)), "ue==1"),
    ],
)
def test_named_columns(read, table, suffix):
    np.testing.assert_allclose(db(read(table, suffix)), DB, atol=1e-3)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (wide(BEST_DB), "may be ranks"),
        (wide(-DB, "b{} (dBm)"), "without their minus sign"),
        (long(-DB), "without their minus sign"),
        (pd.DataFrame(DB.T).add_prefix("t").assign(beam=range(BEAMS)), "transpose"),
        (pd.concat([wide(), wide()]), "time goes back 1"),
        (long().rename(columns={"rsrp": "rx_gain"}), "named like a setting"),
        (long(is_listed=DB > -85).drop(columns="time"), "only by the order"),
    ],
)
def test_doubts(read, table, doubt):
    assert doubt in read(table).doubts[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long(0 * DB + 20), "'rsrp' never changes"),
        (long(is_listed=BEST_DB[:, :1] == DB), "only the serving beam"),
        (ranked().assign(**{"SSB 2": BEST[:, 0]}), "two different readings in one row"),
        (lists(lambda row: np.array2string(row, threshold=5)), "line 2.* cut short"),
        (lists(lambda row: row[row > -100].tolist()), r"a list of \d after lists of 8"),
        (lists(lambda row: list(enumerate(row.tolist()))), "a list of pairs"),
        (long().drop(columns="rsrp"), "0 beam column"),
        (long(tx_power=20).assign(rsrp="70-"), "'rsrp': '70-' is not a number"),
        (long(pci=np.arange(720) // 60), "12 stations.* a.csv:pci==0,pci==1"),
    ],
)
def test_refusals(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_a_changing_transmit_power_is_not_taken_beside_an_unnamed_level(tmp_path):
    table = long(power=10 + np.arange(DB.size) % 13).rename(columns={"rsrp": "measured"})
    table.to_csv(file := tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match="log.csv:power=measured"):
        read_sweeps(file, None)
    assert (read_sweeps(Path(f"{file}:power=measured"), None).power.argmax(1) == BEST[:, 0]).all()
