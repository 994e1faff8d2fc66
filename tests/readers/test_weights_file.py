import numpy as np
import pytest

from beamtrack.readers.weights_file import read_weights
from beamtrack.support.errors import InputError

WEIGHTS = np.exp(1j * np.outer([0.3, 1.0, 2.0], np.arange(4)))
HALVES = np.hstack([WEIGHTS.real, WEIGHTS.imag])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "weights.csv"


@pytest.mark.parametrize(
    ("entry", "separator"),
    [("({}{:+}j)", ","), ("{:.9f}{:+.9f}i", "\t"), ("{} + {}i", "   "), ("{},{}", ",")],
)
@pytest.mark.parametrize("numbered", [False, True])
def test_complex_text(path, entry, separator, numbered):
    rows = [[entry.format(w.real, w.imag).replace("+ -", "- ") for w in row] for row in WEIGHTS]
    path.write_text("\n".join(separator.join([str(n)] * numbered + r) for n, r in enumerate(rows)))
    np.testing.assert_allclose(read_weights(path, 4), WEIGHTS / 2, atol=1e-8)


def test_excel_text(path):
    path.write_text("1;i;-1;-i\n0,6+0,8i;1;1;1\n")
    expected = np.array([[1, 1j, -1, -1j], [0.6 + 0.8j, 1, 1, 1]]) / 2
    np.testing.assert_allclose(read_weights(path, 4), expected)


@pytest.mark.parametrize(
    ("table", "header"),
    [
        (WEIGHTS * 1e200, ""),
        (WEIGHTS.T, ""),
        (WEIGHTS.T.copy().view(float), ""),
        (HALVES, "re0 re1 re2 re3 im0 im1 im2 im3"),
        (HALVES[:, ::-1], "Q3 Q2 Q1 Q0 I3 I2 I1 I0"),
    ],
)
def test_arrangements(path, table, header):
    np.savetxt(path, table, header=header)
    np.testing.assert_allclose(read_weights(path, 4), WEIGHTS / 2)


def test_signs_are_real_weights(path):
    path.write_text("1,1\n1,-1\n")
    np.testing.assert_allclose(read_weights(path, 2) * np.sqrt(2), [[1, 1], [1, -1]])


@pytest.mark.parametrize(
    ("table", "header", "message"),
    [
        (WEIGHTS[:, :3], "", "3 rows of 3 weights, but the array has 4"),
        (WEIGHTS * [[1], [0], [1]], "", "beam 1 .* only zeros"),
        (WEIGHTS * [[1], [np.nan], [1]], "", "line 2, column 1"),
        (HALVES, "", "real parts seem to come first"),
        (np.angle(WEIGHTS), "", "may be phases"),
        (HALVES, "mag0 phase0 mag1 phase1 mag2 phase2 mag3 phase3", "degrees, radians"),
    ],
)
def test_refusals(path, table, header, message):
    np.savetxt(path, table, header=header)
    with pytest.raises(InputError, match=message):
        read_weights(path, 4)


def test_a_negative_in_brackets_does_not_lose_its_sign(path):
    path.write_text("re0,im0,re1,im1\n1,0,0,1\n1,0,(0.6),0.8\n")
    with pytest.raises(InputError, match="line 3, column 're1'"):
        read_weights(path, 2)
