"""Codebooks of phases, as phased-array kits store them."""

from pathlib import Path

import numpy as np
import pytest

from beamtrack.readers.weights_file import read_weights
from beamtrack.support.errors import InputError

DEGREES = np.outer([-90, 0, 90], range(4))
TAPER = np.tile([0.1, 0.7, 0.7, 0.1], (3, 1))
WEIGHTS = np.exp(1j * np.radians(DEGREES))
POLAR = np.dstack([TAPER, DEGREES]).reshape(3, 8)


def each(names):
    return ",".join(names.format(n) for n in range(4))


@pytest.fixture
def read(tmp_path):
    def read(table, header="", suffix=""):
        np.savetxt(tmp_path / "w.csv", table, "%.10g", ",", header=header, comments="")
        return read_weights(tmp_path / f"w.csv{suffix}", 4)

    return read


def test_phases_in_degrees():
    path = Path(__file__).parents[1] / "cases/phase-codebook/phases_deg.csv"
    np.testing.assert_allclose(read_weights(path, 4), WEIGHTS / 2)


@pytest.mark.parametrize(
    ("table", "header", "suffix", "magnitude"),
    [
        (np.radians(DEGREES), each("Phase {0} (rad)"), "", 0.5),
        (np.c_[[-30, 0, 30], DEGREES], "steer_deg," + each("ch{0} [°]"), "", 0.5),
        (DEGREES, "", ":phase_deg=1..4", 0.5),
        (DEGREES.T, "", ":phase_deg=*", 0.5),
        (POLAR, each("mag{0},phase{0}_deg"), "", TAPER),
        (POLAR, each("mag{0},phase{0}"), ":phase_deg=ph*", TAPER),
        (
            np.c_[20 * np.log10(TAPER), DEGREES],
            f"{each('gain{0}_db')},{each('ph{0}_deg')}",
            "",
            TAPER,
        ),
        (np.c_[WEIGHTS.real, WEIGHTS.imag], "", ":real=1..4,imag=5..8", 0.5),
    ],
)
def test_forms_of_one_codebook(read, table, header, suffix, magnitude):
    np.testing.assert_allclose(read(table, header, suffix), WEIGHTS * magnitude, atol=1e-8)


@pytest.mark.parametrize("header", ["0°,30°", "beam left,beam right"])
def test_a_header_that_names_beams_leaves_signs_as_they_are(read, header):
    signs = np.array([[1, 1, 1, 1], [1, -1, 1, -1]])
    np.testing.assert_allclose(read(signs.T, header), signs / 2)


def test_real_weights_that_the_user_names(read):
    np.testing.assert_allclose(read(TAPER, suffix=":weights=1..4"), TAPER)


@pytest.mark.parametrize(
    ("table", "header", "message"),
    [
        (DEGREES, each("phase{0}"), r"codes.*w.csv:phase_deg=phase0..phase3"),
        (DEGREES, "", r"w.csv:phase_deg=1..4"),
        ([[0, 180, 0, 180], [0, 0, 180, 180]], "", "may be phases"),
        (POLAR, "", "magnitudes and phases in turn"),
        (POLAR * ([1, np.pi / 180] * 4), "", "magnitudes and phases in turn"),
        (TAPER, each("mag{0}"), "4 magnitude columns"),
        (-POLAR, each("mag{0},phase{0}_deg"), "line 2, column 'mag0': -0.1 is no magnitude"),
    ],
)
def test_what_may_be_phases_is_refused(read, table, header, message):
    with pytest.raises(InputError, match=message):
        read(table, header)
