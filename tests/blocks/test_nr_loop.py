import msgspec
import numpy as np
import pytest
from scenes import require_tracer

from beamtrack.blocks._messages import Action, Frame, Gamma, Reception, Report
from beamtrack.blocks.beam_failure import BeamFailure
from beamtrack.blocks.nr_data_phase import NrDataPhase
from beamtrack.blocks.nr_rx import NrRx
from beamtrack.blocks.nr_tx import NrTx
from beamtrack.engine.runs import run
from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.link import Link
from beamtrack.phy.nr.search import find_blocks
from beamtrack.phy.nr.tuning import Tuning
from beamtrack.phy.survey import SiteMap, Survey
from beamtrack.policy.base import Send
from beamtrack.policy.gain_aware.policy import GainAware
from beamtrack.support.errors import InputError

FRAME = {"slots": 160, "slot_s": 125e-6, "bandwidth_hz": 95.04e6, "report_delay_frames": 2}


def nr_link(beams=4, **changes):
    return Link.plain(beams, snr_db=20, rho_db=-10, symbols=16, **{**FRAME, **changes})


def started(block, link):
    block.start()
    block(link=link)
    return block


def test_the_search_of_captures_finds_the_blocks_that_the_loop_sends():
    beams = [0, 9, 63]
    (burst,) = started(NrTx(cell_id=77), nr_link(64))(listen=Action(0, 3, 0, beams))
    stream = np.zeros(614_400, np.complex64)
    for start_s, samples in zip(burst.start_s, burst.samples, strict=True):
        stream[round(start_s * 122.88e6) :][: len(samples)] = samples
    found = find_blocks(lambda at, n: stream[at : at + n], len(stream), Tuning(122.88e6, 120e3))
    # Case D's symbols 4, 64 and 524, with a longer prefix in every 56.
    starts = [1096 * symbol + 64 * (1 + symbol // 56) for symbol in (4, 64, 524)]
    facts = [(b.cell_id, b.ssb_index, b.start_sample, b.frame_number) for b in found]
    assert facts == [(77, beam, start, 6) for beam, start in zip(beams, starts, strict=True)]


@pytest.mark.parametrize("port", ["action", "listen"])
@pytest.mark.parametrize("snr", [0.5, 300])
def test_l1_rsrp_is_the_power_of_an_echoing_channel(port, snr):
    link, rng = nr_link(64), np.random.default_rng(0)
    (burst,) = started(NrTx(), link)(**{port: Action(0, 0, 0, list(range(64)))})
    taps = {0: 0.8, 40: 0.48j, -12: 0.36}
    faded = sum(gain * np.roll(burst.samples, lag, axis=1) for lag, gain in taps.items())
    received = snr**0.5 * faded + complex_normal(rng, faded.shape)
    (measured,) = started(NrRx(), link)(burst=msgspec.structs.replace(burst, samples=received))
    tones = np.arange(-396, 396, 4) if port == "action" else np.arange(-64, 63)
    response = sum(gain * np.exp(-2j * np.pi * tones * lag / 1024) for lag, gain in taps.items())
    expected = snr * np.mean(abs(response) ** 2)
    assert (np.mean(measured.gamma) - 1) / 16 == pytest.approx(expected, rel=0.06)


def test_overhead_is_counted_in_resource_elements():
    block = started(NrDataPhase(), nr_link(10))
    snr = np.repeat([0.05, 15, 15, 1e6], 40)
    action = Action(0, 0, 6, [1], True, probes=5)
    (result,) = block(reception=Reception(action, True, 1, 0.0, snr, snr, 15.0, 15.0))
    symbols = 4 * 10 + 5 + 2
    assert result.overhead == symbols / 2240
    bits = 0.6 * (0 + 4 + 4 + np.log2(1001)) / 4
    assert result.se_delivered == pytest.approx(bits * (1 - symbols / 2240))
    assert block.stop()["summary"] == {
        "csi_rs_elements_per_frame": 5 * 66 * 3,
        "ssb_elements_per_frame": 10 * 4 * 240,
        "overhead_elements_per_frame": symbols * 792,
    }


def play(block, snrs):
    """A sign a frame, for a policy that stays on beam 0.

    It is "." on that beam, ":" on another, "i" for an instance, "d" for down, or a beam asked for.
    """
    letters = ""
    for index, snr in enumerate(snrs):
        (first,) = block(frame=Frame(0, index))
        if isinstance(first, Action):
            gamma = [1 + 16 * snr[beam] for beam in first.beams]
            assert block(ssb=Gamma(0, index, 0, first.beams, gamma)) == [Frame(0, index)]
        (report,) = block(report=Report(0, index, 0, [0], 0, [9.0], 1.0))
        (action,) = block(data=Action(0, index, 0, [0], True))
        *asked, reception = block(reception=Reception(action, True, 0, 0, np.ones(160), None))
        state = (
            "d" if not reception.snr.any() else "i" if report.lost else ".:"[action.beams[0] > 0]
        )
        letters += str(asked[0].detected) if asked else state
    return letters


def test_a_failure_is_declared_searched_out_and_recovered():
    good, dark, other = [9, 0, 0, 0], [0.1, 0.3, 0, 0], [0.1, 0.5, 2, 0]
    block = started(BeamFailure(), nr_link())
    assert play(block, [good] * 2 + [dark] * 5 + [other] * 5) == "..iiddd2d:::"
    assert block(data=Action(0, 11, 0, [3], True))[0].beams == [3]
    summary = {"beam_failures": 1, "time_in_failure": 7 / 12, "time_in_recovery": 5 / 12}
    assert block.stop() == {"summary": summary}
    # The timer forgets instances after two good frames, but not after one.
    assert play(block, [good, dark, dark, good, good, dark, good, dark, dark]) == ".ii..i.id"


@pytest.mark.parametrize(
    ("block", "link", "cause"),
    [
        (NrTx(), nr_link(slots=50), "80 or 160 slots"),
        (NrTx(), nr_link(65), "room for 64"),
        (NrTx(sample_rate_hz=100e6), nr_link(), "multiple of 15.36e6"),
        (NrRx(sample_rate_hz=61.44e6), nr_link(), "less than the bandwidth"),
        (NrDataPhase(), nr_link(bandwidth_hz=None), "link budget"),
        (NrDataPhase(), nr_link(bandwidth_hz=20e6), "needs 28.8e6"),
        (BeamFailure(), nr_link(report_delay_frames=0), "1 or more"),
    ],
)
def test_a_link_that_is_not_nr_is_refused(block, link, cause):
    with pytest.raises(InputError, match=cause):
        started(block, link)


# The bundled flowgraphs, on a few metres of their street so that tracing is quick.
SHORT_STREET = {
    "channel.routes": [[[22, 0], [30, 0]]],
    "channel.spacing_m": 1,
    "channel.rays": 5000,
    "channel.max_depth": 0,
    "channel.trajectories": 50,
    "episodes": 4,
    "learner": "naive",
    "placement": "single",
}


@pytest.mark.parametrize(
    ("flowgraph", "policy", "blocks"), [("nr", "hold", None), ("nr-cell", "hierarchy", 8)]
)
def test_users_share_the_carrier_and_each_fails_by_itself(flowgraph, policy, blocks):
    require_tracer()
    settings = SHORT_STREET | {"policy": policy, "users": 2, "scheduler": "round-robin"}
    result = run(flowgraph, settings | {"channel.blockage_probability": 0})
    clear, frames = result.summary, result.frames
    assert clear["beam_failures"] == 0 and frames.query("frame > 5").power_loss_db.median() < 1
    reports = frames.groupby("clock").reports.transform("sum")
    symbols = 4 * (blocks or result.find("link")["beams"]) + frames.probes + 2 * reports
    assert frames.overhead.to_numpy() == pytest.approx(symbols / 2240)
    capacity = 0.6 * np.log2(1 + 10 ** (frames.received_snr_db.clip(upper=30) / 10))
    expected = (capacity * frames.share * (1 - frames.overhead)).sum()
    assert frames.se_delivered.sum() == pytest.approx(expected, rel=0.03)
    blocked = run(flowgraph, settings | {"channel.blockage_db": 70, "channel.blockage_frames": 12})
    assert 2 <= blocked.summary["beam_failures"] <= 4
    down = blocked.frames.query("se_delivered == 0 and users == 2")
    assert down.share.mean() > 0 and down.clock.duplicated().mean() < 0.5
    assert blocked.frames.groupby("episode").se_delivered.max().min() > 1


def test_the_loop_tracks_and_a_blocker_makes_it_fail():
    require_tracer()
    settings = SHORT_STREET | {"policy": "hold", "policy.sweep_period": 1}
    clear = run("nr", {**settings, "channel.blockage_probability": 0}).summary
    assert clear["beam_failures"] == 0 and clear["within_1db_rate"] > 0.5
    capacity = 0.6 * 95.04 * np.log2(1 + 10 ** (min(clear["received_snr_db"], 30) / 10))
    assert clear["throughput_mbps"] == pytest.approx(capacity * (1 - clear["overhead"]), rel=0.08)
    blocked = run(
        "nr", {**settings, "channel.blockage_db": 60, "channel.blockage_frames": 8}
    ).summary
    assert 1 <= blocked["beam_failures"] <= 4 and 0.1 < blocked["time_in_failure"] < 0.4
    assert blocked["throughput_mbps"] < 0.9 * clear["throughput_mbps"]


def test_gain_aware_values_beams_by_the_rate_that_they_would_carry():
    # The UE is in one of two places. Beam 0 is good in both, and beam 1 superb in one.
    gains_db = np.array([[5.0, 30], [5, -20]])
    site = SiteMap(
        mean_db=gains_db,
        spread_db=0 * gains_db,
        start=np.array([0.1, 0.9]),
        lane=np.zeros(2, int),
        place=np.arange(2),
    )
    for adaptive_rate, beam in ((False, 1), (True, 0)):
        policy = GainAware(nr_link(2), survey=Survey(site_map=site), adaptive_rate=adaptive_rate)
        policy.begin_frame(new_pass=True)
        assert policy.decide(159) == Send(beam)
