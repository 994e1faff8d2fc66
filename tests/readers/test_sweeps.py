import numpy as np
import pytest
import scipy.io

from beamtrack.readers.sweeps import read_sweeps
from beamtrack.support.errors import InputError

POWER = np.random.default_rng(0).uniform(0.01, 1, (40, 4)).round(4)
DBM = 10 * np.log10(POWER) - 50
PASSES = np.repeat([7, 3, 7], [10, 18, 12])
INDEX = np.arange(40)
JITTERED = np.random.default_rng(1).exponential(0.02, 40).cumsum()
BEAMS = "b0,b1,b2,b3"
SPLIT, WHOLE = [10, 18, 12], [40]


@pytest.fixture
def csv(tmp_path):
    def write(*columns, header="", name="p.csv"):
        rows = np.column_stack([np.asarray(column, object) for column in columns])
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines), encoding="cp1252")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("columns", "header", "lengths"),
    [
        ([POWER], "", WHOLE),
        ([POWER], "0,1,2,3", WHOLE),
        ([POWER], "-30°,-10°,10°,30°", WHOLE),
        ([POWER], "Beam,power,per,sweep", WHOLE),
        ([INDEX, POWER], "", WHOLE),
        ([INDEX, POWER], ",0,1,2,3", WHOLE),
        ([INDEX, PASSES, POWER], ",0,1,2,3,4", SPLIT),
        ([INDEX * 0.02, POWER], "", WHOLE),
        ([JITTERED, POWER], "", WHOLE),
        ([JITTERED + 1.7e9, POWER], "", WHOLE),
        ([INDEX // 9 + 1_700_000_000, POWER], "", WHOLE),
        ([INDEX % 20 * 0.02, POWER], "", WHOLE),
        ([JITTERED, POWER], "time,-30,-10,10,30", WHOLE),
        ([PASSES, POWER], "", SPLIT),
        ([POWER, PASSES], "", SPLIT),
        ([POWER, POWER.argmax(axis=1)], "", WHOLE),
        ([[f"tournée {n}" for n in PASSES], POWER], "", SPLIT),
        ([[f"12:00:0{n // 9}" for n in INDEX], POWER], "", WHOLE),
        ([POWER[:, 0], PASSES, POWER], f"temperature,Pass No.,{BEAMS}", SPLIT),
        ([np.repeat(["1.1", "1.10", "1.1"], SPLIT), POWER], f"run,{BEAMS}", SPLIT),
        ([np.where(np.diff(PASSES, prepend=0), PASSES, ""), POWER], f"pass,{BEAMS}", SPLIT),
        ([POWER[:, [0, 3, 1, 2]]], "b8,b11,b9,b10", WHOLE),
    ],
)
def test_only_beams_are_read_as_beams(csv, columns, header, lengths):
    sweeps = read_sweeps(csv(*columns, header=header))
    np.testing.assert_array_equal(sweeps.power, POWER.astype(np.float32))
    assert sweeps.lengths.tolist() == lengths
    assert sweeps.missing is None


@pytest.mark.parametrize(
    "power",
    [
        np.exp(-((np.linspace(5, 0, 40)[:, None] - np.arange(6)) ** 2) / 8),
        np.where(INDEX[:, None] // 10 == np.arange(4), 1.0, 0.01),
        np.where(INDEX[:, None] // 10 == np.arange(4), 100.0, 1.0),
        np.round(POWER * 100),
    ],
    ids=["smooth", "two-level", "two-level-whole", "whole"],
)
def test_regular_beams_stay_beams(tmp_path, power):
    np.save(tmp_path / "p.npy", power)
    np.testing.assert_allclose(read_sweeps(tmp_path / "p.npy").power, power, rtol=1e-6)


def test_summary(csv):
    assert read_sweeps(csv(INDEX, PASSES, DBM, header=f"t,pass,{BEAMS}")).summary == (
        "p.csv: 40 rows, 4 beams, 3 passes (from column 'pass'), dB (there are negative values); "
        "not beams: column 't', column 'pass'; its times are unreadable, ambiguous or have no "
        "unit, so give frame_s"
    )


@pytest.mark.parametrize(
    ("offset", "header", "unit", "in_db"),
    [
        (0, "", "auto", True),
        (90, "", "auto", False),
        (90, "", "dB", True),
        (90, "b0_db,b1_db,b2_db,b3_db", "auto", True),
        (90, "SNR in dB", "auto", True),
        (90, "Amplifier at 20 dB", "auto", False),
    ],
)
def test_unit(csv, offset, header, unit, in_db):
    values = DBM + offset
    power = read_sweeps(csv(values, header=header), unit=unit).power
    np.testing.assert_allclose(power, 10 ** (values / 10) if in_db else values, rtol=1e-6)


def test_powers_below_the_range_of_float32_keep_their_ratios(csv):
    power = read_sweeps(csv(POWER * 1e-50)).power
    np.testing.assert_allclose(power, POWER / POWER.max(), rtol=1e-6)


def test_missing_readings_are_filled_within_their_pass(csv):
    rows = [[1, -10, -70], [1, "", -60], [1, -30, -999], [2, "n/a", -40], [2, "NaN", "-inf"]]
    sweeps = read_sweeps(csv(rows, header="pass,b0,b1"))
    expected = [[-10, -70], [-20, -60], [-30, -60], [-70, -40], [-70, -70]]
    np.testing.assert_allclose(10 * np.log10(sweeps.power), expected, rtol=1e-5)
    assert np.argwhere(sweeps.missing).tolist() == [[1, 0], [2, 1], [3, 0], [4, 0]]
    assert "2 missing reading(s) interpolated" in sweeps.summary


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ([PASSES], ""),
        ([PASSES], "pass"),
        ([PASSES], "0"),
        ([INDEX, PASSES], ",0"),
        ([PASSES[None]], ""),
        ([[f"run {n}" for n in PASSES]], ""),
        ([[f"run {n}" for n in PASSES]], "Messung"),
    ],
)
def test_passes_file(csv, columns, header):
    passes = csv(*columns, header=header, name="q.csv")
    assert read_sweeps(csv(POWER), passes).lengths.tolist() == SPLIT


def test_powers_and_passes_from_one_matlab_file(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"p": POWER, "q": PASSES})
    assert read_sweeps(tmp_path / "a.mat:p", tmp_path / "a.mat:q").lengths.tolist() == SPLIT


def test_passes_must_match_the_rows(csv):
    with pytest.raises(InputError, match="40 pass labels.* 4 rows; transpose"):
        read_sweeps(csv(POWER.T), csv(PASSES, name="q.csv"))


@pytest.mark.parametrize(
    ("columns", "header", "unit", "message"),
    [
        ([DBM], BEAMS, "linear", "line 2, column 'b0': .* is negative"),
        ([DBM], "a (mW),b (mW),c (mW),d (mW)", "auto", "is negative"),
        ([DBM + 90], "a (dB),b (dB),c (dB),d (dB)", "linear", "gives its unit as 'db'"),
        ([POWER], "a (dB),b (mW),c (dB),d (dB)", "auto", "different units"),
        ([POWER * 1e4], "", "db", "too large for dB"),
        ([POWER], "", "watts", "unknown unit"),
        ([POWER], "-30,-10,10,30", "auto", "line 1: .* angles"),
        ([DBM], "-30,-10,10,30", "db", "line 1: .* angles"),
        ([POWER], "power1,phase1,power2,phase2", "auto", "beams are unclear"),
        ([JITTERED[:12] + 0.3, POWER[:12]], "", "auto", "time or a beam"),
        (
            [PASSES, INDEX // 20, POWER],
            "",
            "auto",
            "label the passes; name one, as in p.csv:pass=1",
        ),
        ([INDEX, POWER], f"pass,{BEAMS}", "auto", "changes with every row"),
        ([INDEX, POWER[:, 0]], "", "auto", "1 beam column"),
        ([np.full((2, 1025), 0.5)], "", "auto", "1025 beam column"),
        ([POWER * 0], "", "auto", "zero or missing"),
        ([POWER * np.inf], "", "auto", "inf is no power"),
    ],
)
def test_refusals(csv, columns, header, unit, message):
    with pytest.raises(InputError, match=message):
        read_sweeps(csv(*columns, header=header), unit=unit)
