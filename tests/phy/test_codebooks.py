import numpy as np
import pytest

from beamtrack.phy import codebooks
from beamtrack.phy.arrays import PlanarArray

ARRAY = PlanarArray(16, 8)


def gains(weights, sideways):
    direction = np.column_stack([np.sqrt(1 - sideways**2), sideways, 0 * sideways])
    return abs(ARRAY.beam_amplitudes(weights, direction)) ** 2


def test_steered_beams_have_the_full_gain_and_cross_at_half_power():
    gain = gains(codebooks.steered(ARRAY, 8, 1), np.linspace(-0.38, 0.38, 4001))
    assert gain.max() == pytest.approx(128, rel=1e-4)
    assert gain.max(axis=1).min() == pytest.approx(64, rel=0.01)
    assert (np.diff(gain.argmax(axis=0)) > 0).all()


@pytest.mark.parametrize("oversampling", [1, 2, 3])
def test_dft_beams_are_the_bins_of_a_padded_fft(oversampling):
    signal = np.random.default_rng(0).normal(size=(4, 2, 2)) @ [1, 1j]
    weights = codebooks.dft(PlanarArray(4, 2), oversampling)
    bins = np.fft.fft2(signal, (4 * oversampling, 2 * oversampling)) / np.sqrt(8)
    ours = abs(weights.conj() @ signal.ravel())
    np.testing.assert_allclose(np.sort(ours), np.sort(abs(bins).ravel()), atol=1e-5)


def test_a_single_row_is_not_oversampled_upwards():
    assert codebooks.dft(PlanarArray(8, 1), 4).shape == (32, 8)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_quantised_phases_lose_what_theory_says(bits):
    ideal = np.exp(2j * np.pi * np.random.default_rng(0).random((20, 4096))) / 64
    coarse = codebooks.quantised(ideal, bits)
    np.testing.assert_allclose((64 * coarse) ** 2**bits, 1, atol=1e-4)
    kept = abs(np.sum(coarse.conj() * ideal, axis=1)).mean()
    assert kept == pytest.approx(np.sinc(1 / 2**bits), abs=0.005)
