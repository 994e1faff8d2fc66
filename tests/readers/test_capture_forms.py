"""One cell's samples, in each form that radios and scripts save."""

import io

import numpy as np
import pytest
import scipy.io
from scipy.io import wavfile

from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.nr.tuning import Tuning
from beamtrack.phy.nr.waveform import Cell
from beamtrack.readers.capture import open_capture
from beamtrack.studies.cell_search import CellSearch
from beamtrack.support.errors import InputError

RATE_HZ = 3.84e6
NOISE = (0.1 * complex_normal(np.random.default_rng(0), (9600,))).astype(np.complex64)
PAIRS = NOISE.view(np.float32).reshape(-1, 2)
CODES = np.rint(PAIRS * 128)
WRITERS = {
    "a.npy": lambda path: np.save(path, NOISE),
    "row.npy": lambda path: np.save(path, NOISE[None].astype(">c16")),
    "pairs.npy": lambda path: np.save(path, (CODES * 256).astype(np.int16)),
    "a.cf64": NOISE.astype(complex).tofile,
    "a.cs8": CODES.astype("i1").tofile,
    "a.cu8": (CODES + 128).astype("u1").tofile,
    "a.wav": lambda path: wavfile.write(path, int(RATE_HZ), (CODES * 256).astype(np.int16)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_form_gives_the_same_samples(tmp_path, caplog, name):
    WRITERS[name](tmp_path / name)
    capture = open_capture(tmp_path / name)
    np.testing.assert_allclose(capture.read(5, capture.length - 5), NOISE[5:], atol=0.006)
    assert capture.rate_hz == (RATE_HZ if name == "a.wav" else None)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "wrong", "right"), [("a.cs8", "cu8", "ci8"), ("a.cu8", "cs8", "cu8")]
)
def test_the_wrong_sign_bit_is_noticed(tmp_path, caplog, name, wrong, right):
    WRITERS[name](tmp_path / name)
    open_capture(tmp_path / name, wrong)
    assert f"may be {right}" in caplog.text


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: np.save(file, NOISE.real), "float32 of shape"),
        (lambda file: np.save(file, NOISE.reshape(-1, 2)), "one channel"),
        (lambda file: np.save(file, np.asfortranarray(PAIRS)), "I and Q in turn"),
        (lambda file: np.save(file, np.array([{}])), "cannot be read"),
        (lambda file: (np.save(file, NOISE), file.truncate(999)), "cannot be read"),
        (lambda file: file.write(b"RIFF\x04\0\0\0WAVE"), "cannot be read"),
        (lambda file: np.savez(file, iq=NOISE), "npz archive"),
        (lambda file: scipy.io.savemat(file, {"iq": NOISE}), "MATLAB"),
        (lambda file: np.savetxt(file, PAIRS[:99], delimiter=","), "is text"),
    ],
)
def test_other_forms_are_named(tmp_path, write, message):
    with (tmp_path / "a.dat").open("wb") as file:
        write(file)
    with pytest.raises(InputError, match=message):
        open_capture(tmp_path / "a.dat")


@pytest.mark.parametrize("offset_hz", [60e3, -60e3])
def test_an_inverted_spectrum_is_found_and_named(tmp_path, caplog, offset_hz):
    samples = NOISE / 10
    Cell(cell_id=321, amplitudes=dict.fromkeys(range(4), 0.01), case="A").add_to(samples, RATE_HZ)
    samples *= np.exp(2j * np.pi * 60e3 / RATE_HZ * np.arange(len(samples)))
    samples.conj().tofile(path := tmp_path / "a.cf32")
    beams = CellSearch(open_capture(path), Tuning(RATE_HZ, 15e3, offset_hz), io.BytesIO()).beams()
    found = [(beam["cell_id"], beam["ssb_index"], round(beam["rsrp_db"])) for beam in beams]
    assert found == [(321, index, -40) for index in range(4)]
    assert "is inverted" in caplog.text
