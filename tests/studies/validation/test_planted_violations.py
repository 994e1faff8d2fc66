"""Each check catches a violation whose size is known beforehand."""

import numpy as np
import pytest
from validation_parts import Attenuator, Biased, Deaf, inserted, measure, prepared, quick, scripted

from beamtrack.blocks.feedback_faults import FeedbackFaults
from beamtrack.studies.validation import (
    binary_snr,
    feedback,
    frame_coherence,
    gamma_law,
    markov,
    spectral_efficiency,
)
from beamtrack.studies.validation.probe import probe
from beamtrack.studies.validation.scores import play
from beamtrack.studies.validation.subject import Subject


def probed(check, graph):
    subject, costs = prepared(graph)
    return check.check(subject, probe(subject), costs)


def test_gamma_law_catches_a_loss_in_a_users_block_and_prices_it():
    graph = inserted(quick(), "cable", Attenuator(loss_db=6))
    check = probed(gamma_law, graph)
    assert check.verdict == "fails"
    for kind in ("aligned", "misaligned"):
        level = measure(check, f"mean Γ, {kind}")
        assert level.found.value - level.prediction == pytest.approx(-6, abs=0.25)
    # The cost comes from drawn Γ; it must agree with the symbol-level runs.
    subject = Subject(graph)
    lost = play(subject, quick()).over(play(subject, graph))["se_aligned"]
    cost = check.cost.scores["se_aligned"]
    assert cost.low > 0
    assert abs(cost.value - lost.value) < cost.half_width + lost.half_width


def test_gamma_law_catches_the_right_mean_with_the_wrong_shape(tmp_path):
    powers = np.full((900, 6), 0.1)
    powers[np.arange(900), np.arange(900) // 5 % 6] = 1
    np.save(tmp_path / "powers.npy", powers)
    np.save(tmp_path / "passes.npy", np.arange(900) // 30)
    files = {name: tmp_path / f"{name}.npy" for name in ("powers", "passes")}
    check = probed(gamma_law, quick("trace", **files))
    assert measure(check, "mean Γ, aligned").verdict == "holds"
    assert measure(check, "gap from the law, aligned").verdict == check.verdict == "fails"


def test_feedback_catches_missed_detections():
    check = probed(feedback, inserted(quick(), "deaf", Deaf()))
    right = measure(check, "p_corr, scan of 4")
    assert right.prediction == pytest.approx(0.747565185)
    assert right.found.value == pytest.approx(right.prediction * 2 / 3, abs=0.04)
    assert right.verdict == check.verdict == "fails"
    assert check.cost.scores["se_delivered"].low > 0


def test_feedback_catches_errors_that_favour_some_beams():
    check = probed(feedback, inserted(quick(), "biased", Biased()))
    assert measure(check, "excess of errors on error-prone beams").verdict == "fails"


def test_feedback_counts_lost_and_late_reports_apart_from_its_rates():
    check = probed(feedback, inserted(quick(), "faults", FeedbackFaults(lost=0.1, late=0.1)))
    assert measure(check, "reports lost").found.value == pytest.approx(0.2, abs=0.02)
    assert [m.name for m in check.measures if m.verdict == "fails"] == ["reports lost"]


def test_binary_snr_catches_real_beam_shapes_though_their_mean_is_rho():
    check = binary_snr.check(*prepared(quick("highway")))
    assert check.verdict == "fails"
    assert measure(check, "mean ρ").verdict == "holds"
    assert measure(check, "share of frames with one 3 dB over ρ").found.low > 0.5
    # A neighbour is often taken for the strongest beam, and carries data all the same.
    assert check.cost.scores["se_delivered"].high < 0 < check.cost.scores["se_aligned"].low


def test_frames_with_no_path_count_against_binary_snr_and_break_nothing():
    subject, costs = prepared(scripted(order=[-1, 0, 1, 2], dwell=5))
    check = binary_snr.check(subject, costs)
    assert measure(check, "share of frames with no path").found.value == 0.25
    assert check.verdict == "fails"
    assert check.cost.scores["se_delivered"].low > 0.5
    assert gamma_law.check(subject, probe(subject), costs).verdict != "fails"
    assert markov.check(subject, costs).cost.scores["se_aligned"].half_width > 0


def test_markov_catches_a_constant_speed():
    check = markov.check(*prepared(scripted(order=list(range(15)), dwell=4)))
    gap = measure(check, "gap from geometric dwell times")
    assert gap.found.value == pytest.approx(1 - 0.75**3)
    assert gap.verdict == check.verdict == "fails"


def test_markov_catches_a_memory_of_direction_that_dwell_times_hide():
    check = markov.check(*prepared(scripted(order=[0, 1, 2, 1] * 10)))
    assert measure(check, "gap from geometric dwell times").verdict == "holds"
    assert measure(check, "gain of second order").verdict == check.verdict == "fails"


@pytest.mark.parametrize(("slot_s", "verdict"), [(400e-6, "fails"), (40e-6, "holds")])
def test_frame_coherence_catches_a_frame_that_is_too_long(slot_s, verdict):
    settings = {"slot_s": slot_s, "trajectories": 100, "lane_change_probability": 0}
    graph = quick("highway", **{f"channel.{name}": value for name, value in settings.items()})
    check = frame_coherence.check(Subject(graph))
    assert check.verdict == verdict
    # A change comes at a uniform time, so on average it spoils half of its frame.
    changes = measure(check, "share of frames that begin on a new pair").found.value
    inside = measure(check, "share of time on another pair").found.value
    assert inside == pytest.approx(changes / 2, rel=0.15)
    assert check.cost.scores["se_aligned"].low > check.cost.scores["se_delivered"].high > 0


def test_spectral_efficiency_catches_a_link_that_falls_short():
    subject = Subject(inserted(quick(episodes=60), "cable", Attenuator(loss_db=15)))
    check = spectral_efficiency.check(subject, play(subject, subject.graph))
    assert [m.verdict for m in check.measures] == ["fails", "fails"]
    # An independent simulation of ER-MDP on this chain scored 3.128.
    assert measure(check, "se_aligned").prediction == pytest.approx(3.128, abs=0.06)
    assert check.cost.scores["se_aligned"].low > 0.3
