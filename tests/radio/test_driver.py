"""A driver that now and then returns NaN or raises."""

import math

import pytest
from radios import QUICK
from walking_radio import BEAMS, NOISE_DBM, WalkingRadio

import beamtrack
from beamtrack.radio import driver, driver_calls
from beamtrack.radio.driver_calls import DriverCalls
from beamtrack.support.errors import InputError, RunError


class Clock:
    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(driver_calls, "time", clock := Clock())
    return clock


def script(*readings):
    """Gives these in turn, and then the last one for ever. An exception is raised."""
    left = list(readings)

    def call(*_):
        reading = left.pop(0) if len(left) > 1 else left[0]
        if isinstance(reading, Exception):
            raise reading
        return reading

    return call


def test_a_missing_reading_is_tried_again_and_is_not_an_unheard_one(caplog):
    calls = DriverCalls(int, script(math.nan, OSError("busy"), -60, None, *[math.nan] * 3, -999))
    assert [calls.read(2), calls.read(2)] == [-60, None]
    assert math.isnan(calls.read(2)) and calls.read(2) is None
    assert calls.missing_readings == 5
    assert ["NaN on beam 2" in message for message in caplog.messages] == [True]


def test_a_driver_that_reconnects_within_two_seconds_survives(clock):
    def read():
        if 0 < clock.now_s < 1.9:
            raise ConnectionError
        return -60

    calls = DriverCalls(int, read)
    calls.read(0)
    clock.now_s = 1e-3
    assert [calls.read(0) for _ in range(10)][-1] == -60


@pytest.mark.parametrize(("fault", "raised"), [(math.nan, RunError), (KeyError(), KeyError)])
@pytest.mark.parametrize(("first", "within_s"), [((), (0, 0.5)), ((-60,), (2, 3))])
def test_a_run_of_them_is_raised(fault, raised, first, within_s, clock):
    with pytest.raises(raised):
        beamtrack.track(int, script(*first, fault), 64)
    assert within_s[0] < clock.now_s < within_s[1]


def test_slow_failures_are_raised_before_the_hook_gives_up(clock):
    def read():
        clock.sleep(5)
        raise TimeoutError

    with pytest.raises(TimeoutError):
        beamtrack.track(int, read, 64)
    assert clock.now_s < 30


def test_the_data_beam_is_set_again_and_a_failure_is_told(caplog):
    calls = DriverCalls(int, float, script(OSError(), None, *[OSError("gone")] * 3, None))
    calls.hold(1, 2)
    assert not caplog.messages
    calls.hold(1, 2)
    assert "beam 1 with rx beam 2 was set for data" in caplog.text


@pytest.mark.parametrize(("reading", "hint"), [([-60], "not heard$"), (4095, "10·log10")])
def test_a_wrong_reading_is_refused_at_once(reading, hint):
    with pytest.raises(InputError, match=hint):
        DriverCalls(int, script(reading, -60)).read(0)


def test_a_link_is_tracked_through_missing_readings(monkeypatch):
    class Flaky(WalkingRadio):
        calls = 0

        def read_power_db(self):
            # Seven in a row, so that some stay missing, in the first sweep too.
            self.calls += 1
            return math.nan if self.calls % 50 > 42 else super().read_power_db()

    radio, settings = Flaky(), {**QUICK, "policy": "gain-aware"}
    monkeypatch.setattr(driver, "time", radio)
    calls = radio.set_beam, radio.read_power_db, BEAMS
    summary = beamtrack.track(*calls, noise_db=NOISE_DBM, frames=200, settings=settings).summary
    assert summary["radio"]["missing_readings"] == pytest.approx(0.14 * radio.calls, abs=7)
    assert ["reading is missing" in each for each in summary["warnings"]] == [True]
    assert radio.mean_loss_db(20, 200) < 1


@pytest.mark.parametrize("settle_s", [0.002, 0.03])
def test_a_quick_driver_is_given_time_to_settle(settle_s, clock, monkeypatch):
    """Its calls take 10 µs, and a reading is of the beam that was set `settle_s` earlier."""
    switches = [(-1.0, 0)]

    def read():
        clock.sleep(1e-5)
        beam = next(beam for at_s, beam in reversed(switches) if at_s <= clock.now_s - settle_s)
        return -50 - min(abs(beam - 21) ** 2, 30) + 0.3 * math.sin(1e9 * clock.now_s)

    monkeypatch.setattr(driver, "time", clock)
    calls = (lambda beam: switches.append((clock.now_s, beam))), read, 32
    settings = {**QUICK, "policy": "gain-aware"}
    result = beamtrack.track(*calls, noise_db=-85, frames=30, settings=settings)
    radio = result.summary["radio"]
    assert radio["self_test"]["causes"] == ["late"]
    assert settle_s < radio["beam_s"] < 2.5 * settle_s
    assert set(result.frames.chosen[10:]) == {21}


def test_a_driver_that_cannot_work_is_stopped_before_the_run():
    with pytest.raises(RunError, match="linear powers"):
        beamtrack.track(int, lambda: 3e-7, 16, noise_db=-85)


def test_frames_that_later_tests_take_are_not_among_those_asked_for(monkeypatch):
    radio = WalkingRadio("absent", 10_000)
    monkeypatch.setattr(driver, "time", radio)
    calls, settings = (radio.set_beam, radio.read_power_db, BEAMS), {**QUICK, "policy": "climb"}
    summary = beamtrack.track(*calls, frames=60, settings=settings).summary
    assert summary["frames"] == 60 and summary["radio"]["self_test"]["frames"] > 0
    assert "Give noise_db, so that the self-test can tell" in summary["warnings"][0]
