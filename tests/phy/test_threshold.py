import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from beamtrack.phy.beacon import zadoff_chu
from beamtrack.phy.rates import aligned_efficiency, best_rate
from beamtrack.phy.threshold import thresholds


@pytest.mark.parametrize(
    ("n", "eta", "p_corr", "p_md"),
    [
        (1, 1119.94078, 0.839487738, 0.160512262),
        (2, 1437.60652, 0.792181163, 0.181939877),
        (4, 1771.45503, 0.747565185, 0.203774423),
        (15, 2442.71503, 0.668247046, 0.244268231),
        (49, 3072.96194, 0.602907556, 0.277351736),
    ],
)
def test_reference_values(n, eta, p_corr, p_md):
    found = [column[-1] for column in thresholds(20, -10.2, 64, n)]
    assert found == pytest.approx([eta, p_corr, p_md, p_md], rel=1e-8)


@pytest.mark.parametrize("snr_db", [-30, -10, 20, 60])
@pytest.mark.parametrize("rho_db", [-60, -10.2, 0])
@pytest.mark.parametrize("symbols", [1, 64, 40_000])
def test_balanced_and_finite_over_the_whole_range(snr_db, rho_db, symbols):
    model = thresholds(snr_db, rho_db, symbols, 512)
    assert np.isfinite(model).all()
    np.testing.assert_allclose(model.p_fa, model.p_md, rtol=1e-9)
    assert (model.p_corr > 0).all() and (model.p_corr + model.p_md <= 1 + 1e-12).all()
    assert (np.diff(model.eta) > 0).all()


def test_p_corr_against_the_binomial_sum_in_exact_arithmetic():
    n, model = 200, thresholds(10, -7, 16, 200)
    a, b = 1 + 10 * 16, 1 + 10**0.3 * 16
    x, r = Fraction(math.exp(-model.eta[-1] / b)), Fraction(b / a)
    total = sum(math.comb(n - 1, k) * (-x) ** k * r / (r + k) for k in range(n))
    assert model.p_corr[-1] == pytest.approx(float(total) * math.exp(-model.eta[-1] / a), rel=1e-9)


@pytest.mark.parametrize("snr_db", [-10, 5, 20, 40])
def test_the_rate_maximises_throughput(snr_db):
    def loss(bits):
        return -bits * math.exp(-(2**bits - 1) / 10 ** (snr_db / 10))

    best = minimize_scalar(loss, bounds=(0, math.log2(2 + 10 ** (snr_db / 10))))
    assert best_rate(snr_db).bits == pytest.approx(best.x, abs=1e-4)
    assert aligned_efficiency(snr_db) == pytest.approx(-best.fun)


@pytest.mark.parametrize("length", [1, 63, 64, 40_000])
def test_beacons_have_unit_modulus_and_a_flat_spectrum(length):
    np.testing.assert_allclose(np.abs(zadoff_chu(length)), 1, atol=1e-6)
    np.testing.assert_allclose(np.abs(np.fft.fft(zadoff_chu(length))) ** 2, length, rtol=1e-3)
