"""Patterns as chambers and field solvers export them."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from beamtrack.readers.pattern_file import read_patterns
from beamtrack.support.errors import InputError

CASES = Path(__file__).parents[1] / "cases"
AZIMUTHS = np.arange(-90, 91, 5)
THREE = [(-30, 0, 17), (0, 0, 17), (30, 0, 17)]


def lobe(angle, centre=0, width=20):
    return 17 - np.minimum(12 * ((angle - centre) / width) ** 2, 30)


def peaks(path):
    """Each beam's azimuth, elevation and gain at its peak."""
    azimuth, elevation, gain_db = read_patterns(path)
    row, column = np.divmod(gain_db.reshape(-1, gain_db.shape[2]).argmax(axis=0), len(azimuth))
    return list(
        zip(azimuth[column], elevation[row], gain_db.max(axis=(0, 1)).round(2), strict=True)
    )


@pytest.fixture
def write(tmp_path):
    def write(header, *columns, name="p.csv"):
        rows = zip(*np.broadcast_arrays(*columns), strict=True)
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return write


def stacked(values=(-30, 0, 30)):
    """A label, the azimuth and the gain, with a row for each reading of three beams."""
    centre, azimuth = np.repeat([-30, 0, 30], len(AZIMUTHS)), np.tile(AZIMUTHS, 3)
    return np.repeat(values, len(AZIMUTHS)), azimuth, lobe(azimuth, centre)


def wide():
    return AZIMUTHS, *(lobe(AZIMUTHS, centre) for centre in (-30, 0, 30))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pattern-not-beams/steer.csv", THREE),
        ("pattern-not-beams/scan_angle.csv", THREE),
        ("pattern-not-beams/frequencies.csv:gain=3", [(20, 0, 17)]),
        ("pattern-not-db/attenuation.csv", [(0, 0, 0)]),
        ("pattern-exports/far_field.txt", [(20, 0, 17)]),
        ("pattern-exports/planet.msi", [(0, 0, 17)]),
    ],
)
def test_where_the_beams_peak(name, expected):
    assert peaks(CASES / name) == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pattern-not-beams/cuts.csv", "several cuts.*cuts.csv:gain=2"),
        ("pattern-not-beams/frequencies.csv", "several frequencies.*frequencies.csv:gain=2"),
        ("pattern-not-beams/polarisations.csv", "several polarisations.*:gain=co-pol"),
        ("pattern-not-db/complex.csv", "real and imaginary parts"),
        ("pattern-not-db/linear.csv", "looks linear"),
    ],
)
def test_what_is_no_beam_in_db_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        read_patterns(CASES / name)


@pytest.mark.parametrize(
    ("header", "columns", "left_out"),
    [
        ("az,phi=-30,phi=0,phi=30", wide(), None),
        ("az,el0,el1,el2", wide(), None),
        ("az,scan -30,scan 0,scan 30", wide(), None),
        ("az,left,centre,right", wide(), None),
        ("az,b0 28GHz,b1 28GHz,b2 28GHz", wide(), None),
        ("az,b0,b1,b2,roll_deg,noise_dbm", (*wide(), 90, -80), "'roll_deg', column 'noise_dbm'"),
        ("az,b0,b1,b2,S21 (deg)", (*wide(), AZIMUTHS), "'S21 (deg)'"),
        ("az,b0,b1,b2,b0_err", (*wide(), abs(AZIMUTHS) / 90), "'b0_err'"),
        ("Beam angle,az,gain,gain_std", (*stacked(), 0.4), "'gain_std'"),
        ("scan_az,az,gain,scan_el", (*stacked((0, 0, 5)), stacked((0, 5, 0))[0]), None),
    ],
)
def test_three_beams_are_read_with_no_doubt(write, caplog, header, columns, left_out):
    caplog.set_level("INFO", "beamtrack")
    assert peaks(write(header, *columns)) == THREE
    (summary,) = caplog.messages
    assert summary.endswith(f"left out: column {left_out}" if left_out else "0 gaps")


@pytest.mark.parametrize(
    ("header", "columns", "expected"),
    [
        ("state,az,gain", stacked((3, 7, 9)), THREE),
        ("file,az,gain", stacked(("a", "b", "c")), THREE),
        ("state,az,gain", [c.reshape(3, -1).T.ravel() for c in stacked()], THREE),
        ("freq,az,gain", stacked((26, 28, 30)), THREE[:1]),
        ("az,gain,directivity", wide()[:3], THREE[:1]),
        ("az,E-plane,H-plane", wide()[:3], THREE[:1]),
        ("az,gain_h,gain_v", wide()[:3], THREE[:1]),
        ("az,GainTheta,GainPhi", wide()[:3], THREE[:1]),
        ("az,gain_24.25GHz,gain_27.25GHz", wide()[:3], THREE[:1]),
        ("az,level_dbm,tx_dbm", (*wide()[:2], 10), THREE[:1]),
        ("az,snr", (AZIMUTHS, np.maximum(lobe(AZIMUTHS), 0.5)), THREE[1:2]),
    ],
)
def test_a_refusal_shows_the_suffix_that_settles_it(write, header, columns, expected):
    path = write(header, *columns)
    with pytest.raises(InputError) as error:
        read_patterns(path)
    shown = re.search(r"'p\.csv:.*?'|p\.csv:[^ ,]+", str(error.value))[0]
    assert peaks(path.parent / shlex.split(shown)[0]) == expected


@pytest.mark.parametrize(
    ("header", "columns", "doubt"),
    [
        ("az,f1,f2", (AZIMUTHS, lobe(AZIMUTHS), lobe(AZIMUTHS, 2) - 1), "point the same way"),
        ("az,b0,b1,envelope", (*wide()[:3], np.fmax(*wide()[1:3])), "'envelope' counts as a beam"),
        ("az,gain", stacked()[1:], "differ widely"),
        ("az,gain", (AZIMUTHS, 17 - lobe(AZIMUTHS)), "linear gains or losses"),
        ("az,level_db", (AZIMUTHS, 17 - lobe(AZIMUTHS)), "If they are losses"),
    ],
)
def test_what_is_unlikely_is_doubted(write, caplog, header, columns, doubt):
    read_patterns(write(header, *columns))
    assert doubt in caplog.text


@pytest.mark.parametrize(("added_db", "is_doubted"), [(3, False), (13, True)])
def test_no_antenna_radiates_more_than_it_is_fed(write, caplog, added_db, is_doubted):
    azimuth, elevation = (a.ravel() for a in np.meshgrid(AZIMUTHS, AZIMUTHS))
    gain = lobe(np.hypot(azimuth, elevation)) + added_db
    read_patterns(write("az,el,gain_dbi", azimuth, elevation, gain))
    assert ("more than it is fed" in caplog.text) == is_doubted


@pytest.mark.parametrize("peak", [90, 900])
def test_phases_or_an_array_factor_with_no_header_are_no_gain(write, peak):
    with pytest.raises(InputError, match="looks linear"):
        read_patterns(write("", AZIMUTHS, peak * np.sin(AZIMUTHS), peak * np.cos(AZIMUTHS)))


def test_complex_entries_are_named(write):
    with pytest.raises(InputError, match="complex"):
        peaks(write("az,b0", AZIMUTHS, np.exp(1j * AZIMUTHS)))


def test_named_angles_need_no_header(write):
    path = write("", lobe(AZIMUTHS, 30), np.radians(AZIMUTHS))
    assert peaks(f"{path}:azimuth_rad=2") == THREE[2:]


def test_a_folder_has_a_file_for_each_beam_in_the_order_of_their_numbers(write, tmp_path):
    for centre in (100, -30, 30, -5):
        write("az,gain", AZIMUTHS, lobe(AZIMUTHS, min(centre, 60)), name=f"scan_{centre}.csv")
    assert [peak[0] for peak in peaks(tmp_path)] == [-30, -5, 30, 60]
    write("az,gain", AZIMUTHS + 1, lobe(AZIMUTHS), name="scan_200.csv")
    with pytest.raises(InputError, match="scan_200.csv: its angles are not those of"):
        read_patterns(tmp_path)


def test_cst_in_linear_scale_with_theta_through_a_whole_turn(tmp_path):
    theta, phi = (a.ravel() for a in np.meshgrid(range(-180, 180, 10), range(0, 180, 10)))
    gain = 10 ** (lobe(np.hypot(theta + 100, phi - 150)) / 10)
    header = "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[      ]   Abs(Theta)[      ]\n" + "-" * 70
    np.savetxt(tmp_path / "f.txt", np.c_[theta, phi, gain, gain], header=header, comments="")
    assert peaks(tmp_path / "f.txt") == [(-30, -10, 17)]


def test_msi_counts_clockwise_and_downwards_from_a_dipole(tmp_path):
    turn = np.arange(360)
    lines = ["panel", "GAIN\t14,85", "GAIN_UNIT x"]
    for cut, centre in (("HORIZONTAL", 25), ("VERTICAL", 6)):
        loss = 17 - lobe((turn + 180) % 360 - 180, centre)
        lines += [f"{cut} 360", *(f"{a}.0\t{db:.2f}" for a, db in zip(turn, loss, strict=True))]
    (path := tmp_path / "a.pln").write_text("\r\n".join(lines))
    assert peaks(path) == [(-25, -6, 17)]
    assert read_patterns(path)[2].min() == pytest.approx(-13)
    path.write_text("\n".join(lines[:-9]))
    with pytest.raises(InputError, match="VERTICAL: expected 360 lines"):
        read_patterns(path)
