import numpy as np
import pytest

from beamtrack.blocks import (
    Adc,
    CarrierOffset,
    Detector,
    FeedbackFaults,
    MatchedFilter,
    PhaseNoise,
    Synchroniser,
    TimingOffset,
)
from beamtrack.blocks._link import LinkBlock
from beamtrack.blocks._messages import Burst, Report
from beamtrack.phy.beacon import complex_normal, zadoff_chu
from beamtrack.phy.calibration import calibrate, is_fading
from beamtrack.phy.impairments import delayed, guarded, rotated
from beamtrack.phy.synchronise import searched_threshold
from beamtrack.support.errors import InputError, RunError


def through(samples, *blocks, link=None):
    message = Burst(0, 0, 0, list(range(len(samples))), np.asarray(samples, np.complex64))
    for block in blocks:
        if "link" in block.inputs and not hasattr(block, "linked"):
            block.linked = block(link=link or LinkBlock().plain_link(1))
        (message,) = block(**{"gamma" if "gamma" in block.inputs else "burst": message})
    return message


def beacons(snr, rng, symbols=64):
    return np.sqrt(snr)[:, None] * zadoff_chu(symbols) + complex_normal(rng, (len(snr), symbols))


def test_a_carrier_offset_costs_what_the_dirichlet_kernel_says():
    gamma = through([zadoff_chu(64)], CarrierOffset(offset_hz=1e6), MatchedFilter()).gamma
    assert gamma[0] == pytest.approx((np.sin(np.pi * 0.64) / np.sin(np.pi * 0.01)) ** 2 / 64, 1e-4)


def test_delays_whole_and_fractional():
    late = through([[1, 2, 3]], TimingOffset(delay_samples=2, guard=3, noise_power=0)).samples
    np.testing.assert_allclose(late[0], [0, 0, 0, 0, 0, 1, 2, 3, 0], atol=1e-5)
    tone = np.exp(2j * np.pi * (np.arange(32) - np.array([[0], [0.3]])) / 8)
    late = through(tone[:1], TimingOffset(delay_samples=0.3, guard=0)).samples
    np.testing.assert_allclose(late, tone[1:], atol=1e-5)


def test_phase_noise_decorrelates_as_a_lorentzian_line_does():
    noisy = through(np.ones((20_000, 11)), PhaseNoise(linewidth_hz=2e6)).samples
    assert np.mean(noisy[:, 10] / noisy[:, 0]) == pytest.approx(np.exp(-np.pi * 0.2), abs=0.02)


def test_the_adc_rounds_and_clips():
    converted = through([[0.26 - 0.1j, 5 - 5j]], Adc(bits=3, full_scale=1)).samples
    assert converted.tolist() == [[0.25, 0.75 - 1j]]


def test_feedback_faults_come_at_their_rates():
    block = FeedbackFaults(lost=0.1, wrong=0.2, late=0.3)
    sent = [Report(0, frame, 0, [4, 5], 5, [1.0, 9.0], 3.0) for frame in range(4000)]
    got = [block(report=report) for report in sent]
    wrong = [last for *_, last in got if not last.lost and last.detected != 5]
    shares = [sum(r[-1].lost for r in got), len(wrong), sum(len(r) == 2 for r in got)]
    assert np.array(shares) / 4000 == pytest.approx([0.4, 0.2, 0.3], abs=0.025)
    assert all((report.gamma[0] > 3) == (report.detected == 4) for report in wrong)


@pytest.mark.parametrize(
    ("symbols", "delay", "offset_hz"),
    [(64, -3, 0), (64, 2.4, 450e3), (63, 5.87, -2e5), (2000, 1.3, 3e5)],
)
def test_gamma_and_noise_are_recovered_at_an_unknown_gain(symbols, delay, offset_hz):
    rng, snr = np.random.default_rng(1), np.tile([100.0, 6.0], 64)
    link, receiver = LinkBlock(symbols=symbols).plain_link(1), Synchroniser()
    front = TimingOffset(delay_samples=delay), CarrierOffset(offset_hz=offset_hz)
    received = 1e-3 * through(beacons(snr, rng, symbols), *front).samples
    gamma = np.array(through(received, receiver, MatchedFilter(), link=link).gamma)
    found = receiver.stop()["summary"]["receiver"]
    assert found["noise_db"] == pytest.approx(-60, abs=0.4)
    # A long chirp cannot tell a delay from a carrier offset, and Γ does not mind.
    assert symbols > 64 or found["delay_samples"] == pytest.approx(delay, abs=0.3)
    assert 10 * np.log10(np.mean(gamma / (snr * symbols))) == pytest.approx(0, abs=0.7)


def locked_rounds(delays, snr, rng):
    """Γ [rounds, beams] and the search's trials in each, for these delays [rounds, beams]."""
    receiver, link = Synchroniser(), LinkBlock().plain_link(1)
    matched, gammas, trials = MatchedFilter(), [], []
    for each in delays:
        clean = guarded(np.sqrt(snr)[:, None] * zadoff_chu(64), 8)
        windows = rotated(delayed(clean, each), 2e-3) + complex_normal(rng, clean.shape)
        found = through(windows, receiver, matched, link=link)
        gammas.append(found.gamma)
        trials.append(found.trials)
    return np.array(gammas), np.array(trials)


def test_the_search_narrows_under_lock_and_follows_drift_and_jumps():
    path = np.concatenate([np.linspace(-3, 1, 150), np.full(50, 5.3)])
    snr = np.array([100.0, 5.0])
    gamma, trials = locked_rounds(np.column_stack([path, path]), snr, np.random.default_rng(5))
    narrow = trials < trials[0] / 5
    assert narrow.mean() > 0.9 and not narrow[150]
    assert np.abs(10 * np.log10(gamma[20:] / (64 * snr))).max() < 2


def test_a_beam_on_a_longer_path_is_not_lost_to_the_lock():
    delays = np.array([[0, 0]] * 40 + [[0, 5]] * 5)
    gamma, _ = locked_rounds(delays, np.array([100.0, 5.0]), np.random.default_rng(6))
    assert gamma[40:, 1].min() > 0.6 * 64 * 5


def test_noise_under_lock_has_the_tail_that_its_trials_say():
    snr = np.array([100.0] + [0.0] * 7)
    gamma, trials = locked_rounds(np.zeros((300, 8)), snr, np.random.default_rng(7))
    noise = gamma[trials == trials.min(), 1:]
    expected = 1 - (1 - np.exp(-3.5)) ** trials.min()
    assert np.mean(noise > 3.5) == pytest.approx(expected, rel=0.25)


def test_the_matched_filter_asks_for_a_synchroniser():
    with pytest.raises(InputError, match="put a synchroniser"):
        through([zadoff_chu(64)], TimingOffset(), MatchedFilter())


def test_with_no_search_the_threshold_is_the_papers():
    assert searched_threshold(20, -10.2, 64, 4, 1.0) == pytest.approx(1771.45503)


def test_the_corrected_threshold_balances_the_errors_where_the_plain_one_does_not():
    rng, link = np.random.default_rng(2), LinkBlock(snr_db=-3, rho_db=-20).plain_link(1)
    chain = TimingOffset(), Synchroniser(noise_power=1), MatchedFilter()
    aligned, misaligned = (
        through(beacons(rng.exponential(10 ** (db / 10), 3000), rng), *chain, link=link)
        for db in (-3, -23)
    )
    plain = through(np.ones((1, 64)), MatchedFilter(), Detector(), link=link).eta
    corrected = through(np.ones((1, 64)), *chain, Detector(), link=link).eta

    def imbalance(eta):
        return np.mean(np.array(misaligned.gamma) > eta) - np.mean(np.array(aligned.gamma) <= eta)

    assert abs(imbalance(corrected)) < 0.05
    assert imbalance(plain) > 0.5


@pytest.mark.parametrize("fading", [True, False])
def test_calibration_finds_the_link(fading):
    rng = np.random.default_rng(3)
    snr = np.full((600, 6), 3.0)
    snr[np.arange(600), np.arange(600) // 10 % 4] = 100
    snr[:, 4:] = 0
    channel = complex_normal(rng, (600, 3, 6)) if fading else 1
    gamma = np.abs(np.sqrt(64 * snr[:, None]) * channel + complex_normal(rng, (600, 3, 6))) ** 2
    found = calibrate(gamma, np.full(15, 40), 64, np.ones(6), 0.01, fading)
    assert found.winners.tolist() == [0, 1, 2, 3]
    assert is_fading(gamma[np.arange(600), :2, snr.argmax(axis=1)]) == fading
    # Three of the five other beams have an SNR of 3, and two have none.
    assert (found.snr_db, found.rho_db) == pytest.approx((20, 10 * np.log10(0.018)), abs=0.6)


NOISES = {
    "after the matched filter": lambda rng, shape: rng.exponential(1, shape),
    "as a power meter reads it": lambda rng, shape: 64 * 10 ** rng.normal(0, 0.1, shape),
    "20 dB over what the radio says": lambda rng, shape: rng.exponential(100, shape),
}


@pytest.mark.parametrize("kind", NOISES)
def test_calibration_says_when_it_hears_only_noise(kind):
    noise = NOISES[kind](np.random.default_rng(4), (300, 1, 63))
    with pytest.raises(RunError, match="no beam above the noise"):
        calibrate(noise, np.array([300]), 64, np.ones(63), 0.01, False)


def test_sweeps_without_the_ue_are_cut_out_and_split_their_pass():
    gamma = np.full((10, 1, 8), 64.0)
    gamma[[0, 1, 2, 5, 6, 7, 8], 0, 3] = 6400
    found = calibrate(gamma, np.array([7, 3]), 64, np.ones(8), 0.01, False)
    assert (found.lengths.tolist(), len(found.gain)) == ([3, 2, 2], 7)
