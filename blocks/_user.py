"""The driver of a frame for the streaming engine: messages in, actions out."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from beamtrack.blocks._journal import Journal
from beamtrack.blocks._messages import Ack, Action, Evidence, Frame, Report
from beamtrack.phy.levels import FrameLevels
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.wide_beams import BURST_SLOT
from beamtrack.policy import frame as frames
from beamtrack.policy.base import CompiledPolicy, Policy
from beamtrack.policy.reported_gains import ReportedGains
from beamtrack.support.errors import RunError


class _Timed:
    """The policy's steps as a frame calls them, with the time that they take."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        # The beams are its own, and the report has been checked against them.
        is_plain = isinstance(policy, CompiledPolicy) and policy.is_all_kernels()
        self._observe = policy.calls.observe if is_plain else policy.observe  # type: ignore[attr-defined]
        self.busy_s = 0.0
        self.due_blocks: list[float] | None = None
        self.reported = ReportedGains(policy.link) if policy.link.users else None

    @property
    def tracker(self) -> Any:
        return self._policy.tracker

    def call(self, step: Any, *arguments: Any) -> Any:
        began = time.perf_counter()
        answer = step(*arguments)
        self.busy_s += time.perf_counter() - began
        return answer

    def begin_frame(self, new_pass: bool) -> None:
        self.call(self._policy.begin_frame, new_pass)
        if self.reported:
            self.reported.begin_frame(new_pass)
        # Here a lagging belief is still at the frame that the report is about.
        if self.due_blocks is not None:
            self.observe_blocks(self.due_blocks)

    def observe_blocks(self, gamma: list[float]) -> None:
        wide = self._policy.link.wide
        assert wide and self.reported
        self.reported.observe(np.array(wide.beams), np.array(gamma))
        self.call(self._policy.observe_blocks, np.array(gamma))

    def observe(self, beams: Any, detected: int, gamma: Any) -> None:
        if self.reported:
            self.reported.observe(np.array(beams), np.array(gamma))
        # Copies, which the policy may keep.
        self.call(self._observe, np.array(beams), detected, np.array(gamma, float))


class User:
    """One user's policy, frame and journal. Episodes only label its passes; `clock` is the time.

    current: the frame under way. scan: the scan that awaits its report.
    """

    def __init__(self, policy: Policy, acks: bool) -> None:
        self.policy, self.acks = policy, acks
        self.steps = _Timed(policy)
        self.frame = frames.new_frame(policy.link, policy.predicts_delay)
        self.journal = Journal(policy)
        self._levels = FrameLevels(policy.link.symbols)
        self.current = Frame(-1, 0)
        self.scan: Action | None = None
        # Reports of bursts that are not yet due, by the frame of the pass in which they are.
        self._late_blocks: dict[int, Report] = {}
        self._heeds_scan = True
        self.awaits_ack = False
        self.unused_reports = 0

    def evidence_before(
        self, following: Frame, learned: Callable[[], dict[str, np.ndarray]]
    ) -> Evidence | None:
        """The stretch that ends as this frame begins, if one does."""
        left = following.episode != self.current.episode
        ends = not self.journal.room or (left and self.journal.frames)
        return self.journal.close(self.current, left, learned()) if ends else None

    def begin(self, frame: Frame, clock: int, model_version: int, strongest: int | None) -> None:
        """Given the `strongest` beam, the frame's reports name it without error."""
        is_new = frame.episode != self.current.episode
        self.current, self._model_version, self._strongest = frame, model_version, strongest
        frames.note_serving(self.frame, self.policy.tracker.serving, frame.serving)
        if is_new:
            self._late_blocks.clear()
        if blocks := self._late_blocks.pop(frame.index, None):
            self._note_blocks(blocks)
        self.steps.due_blocks = blocks.gamma if blocks else None
        due = frames.begin(self.frame, self.steps, clock, is_new)
        if due != frames.NO_ROW:
            beams, detected, gamma = frames.late_report(self.frame, due)
            self.journal.rounds.append((frame.index, 0, beams.tolist(), detected, gamma.tolist()))

    def act(self) -> Action:
        """What a user does who has the link to itself."""
        choice = self.ask()
        if isinstance(choice, int):
            return self.send(choice)
        scan = self.listen(choice)
        frames.spend(self.frame, frames.scan_slots(self.frame, choice))
        return scan

    def ask(self) -> list[int] | int:
        """The beams that the policy wants scanned, or the one that it would send on."""
        slot, may_scan = frames.asked_slot(self.frame), self.frame.now[0].may_scan
        choice: list[int] | int = self.steps.call(self.policy.checked_decision, slot, may_scan)
        return choice

    def listen(self, beams: list[int]) -> Action:
        """Measure these beacons. Their slots are yet to be spent."""
        self.scan = Action(self.current.episode, self.current.index, self.frame.now[0].slot, beams)
        frames.listen(self.frame, beams)
        self._heeds_scan = True
        return self.scan

    def measure(self, slot: int, beams: list[int], reports: bool) -> Action:
        """A burst, or a sweep of the UE's own beams, which the policy has not asked for."""
        self.scan = Action(self.current.episode, self.current.index, slot, beams)
        self._heeds_scan = reports
        return self.scan

    def take(self, report: Report) -> bool:
        """Returns whether it answers the scan under way."""
        scan = self.scan
        place = report.episode, report.frame, report.slot
        if scan is None or place != (scan.episode, scan.frame, scan.slot):
            if not report.lost:
                self._hold(report, frames.awaits(self.frame, self._clock_of(report), report.beams))
            return False
        self.scan = None
        if not self._heeds_scan:
            return True
        if scan.slot == BURST_SLOT:
            self._take_blocks(report)
            return True
        if report.lost:
            frames.miss(self.frame)
            return True
        # A report lacks the beams whose readings are missing.
        beams = report.beams if set(report.beams) < set(scan.beams) else scan.beams
        _check(report, beams)
        if not beams:
            return True
        detected, gamma = report.detected, report.gamma
        self._levels.note(beams, gamma)
        if self._strongest is not None:
            detected = self._strongest if self._strongest in beams else NO_BEAM
        if frames.hear(self.frame, self.steps, beams, detected, gamma):
            self.journal.rounds.append((scan.frame, scan.slot, beams, detected, gamma))
        return True

    def expected_gains(self, beam: int) -> np.ndarray:
        """For the scheduler, as the data go on this beam."""
        assert self.steps.reported
        gains = self.policy.expected_gains()
        if gains is None:
            return self.steps.reported.expected(beam)
        gains = np.asarray(gains, float)
        if gains.shape != (self.policy.link.beams,) or not 0 <= gains.min() <= gains.max() < 1e30:
            raise RunError("expected_gains must return a linear SNR for each beam, or None")
        return gains

    def recover(self, report: Report) -> None:
        """It takes the place of its frame's own report, and so needs a link with late reports."""
        self._hold(report, frames.is_in_time(self.frame, self._clock_of(report)))

    def acknowledge(self, ack: Ack) -> None:
        if self.awaits_ack:
            self.awaits_ack = False
            self.policy.acknowledge(ack.beam, ack.delivered_slots, ack.sent_slots)
            self.journal.end_frame(ack.beam)

    def _take_blocks(self, report: Report) -> None:
        if report.lost:
            return
        _check(report, report.beams)
        if self.frame.delay_frames:
            self._late_blocks[report.frame + self.frame.delay_frames] = report
        else:
            self.steps.observe_blocks(report.gamma)
            self._note_blocks(report)

    def _note_blocks(self, report: Report) -> None:
        self.journal.rounds.append((self.current.index, 0, report.beams, NO_BEAM, report.gamma))

    def _clock_of(self, report: Report) -> int:
        return int(self.frame.now[0].clock - self.current.index + report.frame)

    def _hold(self, report: Report, is_in_time: bool) -> None:
        if is_in_time and report.episode == self.current.episode:
            _check(report, report.beams)
            clock = self._clock_of(report)
            frames.hold(self.frame, clock, report.beams, report.detected, report.gamma)
        else:
            self.unused_reports += 1

    def send(self, beam: int) -> Action:
        self.awaits_ack = self.acks
        if not self.acks:
            self.journal.end_frame(beam)
        belief = self.policy.over_beams(self.policy.belief).astype(np.float32).tobytes()
        told = self.frame.now[0].probes, self._model_version, belief, self._levels.close(beam)
        slot = self.frame.now[0].slot
        return Action(self.current.episode, self.current.index, slot, [beam], True, *told)


def _check(report: Report, beams: list[int]) -> None:
    named = report.detected == NO_BEAM or report.detected in beams
    if len(report.gamma) != len(beams) or not named:
        raise RunError(f"{report} does not answer a scan of {beams}")
