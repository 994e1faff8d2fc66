"""The driver of frames that several users share: each asks, and one scan serves them all."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import msgspec
import numpy as np

from beamtrack.blocks._journal import ModelExchange
from beamtrack.blocks._messages import Ack, Evidence, Frame, Model, Report, Share, Strongest
from beamtrack.blocks._user import User
from beamtrack.phy.link import Link
from beamtrack.phy.wide_beams import BURST_SLOT, WideBeams
from beamtrack.policy import frame as frames
from beamtrack.policy.pool import Pool
from beamtrack.policy.rounds import TRAINING_SHARE, Merger
from beamtrack.radio.timing import Latencies
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

# Scans that found no room are worth a warning from this share of those asked for.
MANY_CROWDED_OUT = 0.02


@dataclass
class _Group:
    """The users of a frame under way. beams: of those who will scan no more. awaited: reports."""

    users: list[int]
    reports: dict[int, int]
    beams: dict[int, int] = field(default_factory=dict)
    awaited: set[int] = field(default_factory=set)
    rounds: int = 0
    probes: int = 0
    has_scanned: bool = False
    busy_s: float = 0.0


class Cell:
    """Users who do not share beacons each have their frames apart, in any order."""

    def __init__(
        self, link: Link, pool: Pool, acks: bool, emit: Callable[[str, Any], None]
    ) -> None:
        assert link.users
        self._pool, self._emit, self._together = pool, emit, link.users.share_beacons
        self._wide = link.wide
        self._merger = Merger(link, pool)
        self.users = [User(policy, acks) for policy in pool.copies]
        self.models = ModelExchange(pool.taught[0], emit, pool)
        self._waiting: deque[Frame] = deque()
        self._strongest: dict[int, Strongest] = {}
        self._unsent: deque[Evidence] = deque()
        self._groups: dict[int, _Group] = {}
        self._numbers: dict[int, int] = {}
        self._times, self._busy_s, self._frames, self._strays = Latencies(), 0.0, 0, 0

    def on_frame(self, frame: Frame) -> None:
        self._waiting.append(frame)
        self._begin_when_ready()

    def on_strongest(self, strongest: Strongest) -> None:
        self._strongest[strongest.episode] = strongest
        self._begin_when_ready()

    def on_model(self, model: Model) -> None:
        self.models.offer(model)
        self._begin_when_ready()

    def on_ack(self, ack: Ack) -> None:
        if ack.episode in self._numbers:
            self.users[self._numbers[ack.episode]].acknowledge(ack)
            self._begin_when_ready()

    def on_recovery(self, report: Report) -> None:
        if report.episode in self._numbers:
            self.users[self._numbers[report.episode]].recover(report)
        else:
            self._strays += 1

    def on_report(self, report: Report) -> None:
        if (number := self._numbers.get(report.episode)) is None:
            self._strays += not report.lost
            return
        began, user = time.perf_counter(), self.users[number]
        if not user.take(report):
            return
        group = self._groups[number]
        group.awaited.remove(number)
        is_scan = report.slot != BURST_SLOT and not group.has_scanned
        if report.lost and is_scan and not user.frame.delay_frames:
            group.beams[number] = user.policy.best_known_beam()
        self._go_on(group, began)

    def awaits_model(self) -> bool:
        return bool(self._waiting) and self.models.due_after == 0

    @property
    def unused_reports(self) -> int:
        return self._strays + sum(user.unused_reports for user in self.users)

    def finish(self) -> dict[str, Any]:
        asked, crowded_out = self._merger.asked, self._merger.crowded_out
        if crowded_out > MANY_CROWDED_OUT * asked:
            log.warning(
                "%.0f%% of the beacons that users asked for found no room in their frame, and were "
                "not sent; lower probes or users, or raise the channel's slots",
                100 * crowded_out / asked,
            )
        mean_us = 1e6 * self._busy_s / self._frames if self._frames else None
        return {"decision_us": mean_us, "frame_decision": self._times.percentiles()}

    def _begin_when_ready(self) -> None:
        while batch := self._next_batch():
            present = _numbers_in(batch[0].share)
            self._tell_learner(batch, present)
            if batch[0].over and not self._unsent:
                self._waiting.clear()
            if batch[0].over or self._unsent or self.models.due_after == 0:
                return
            for _ in batch:
                self._waiting.popleft()
            self._begin(batch, present)

    def _next_batch(self) -> list[Frame]:
        """The frames that begin together next, once all that they need has come."""
        if not self._waiting:
            return []
        first = self._waiting[0]
        if self.users[0].acks:
            # Only one who stays, and whose frames are apart from this one's, need not be through.
            staying = {*_numbers_in(first.share)} if not self._together else set()
            staying -= {first.share.user} if first.share else set()
            if any(user.awaits_ack for n, user in enumerate(self.users) if n not in staying):
                return []
        if first.over:
            return [first]
        if first.share is None:
            raise RunError("with several users, each frame must pass on the link's share")
        count = first.share.present.bit_count() if self._together else 1
        if len(self._waiting) < count:
            return []
        batch = [self._waiting[index] for index in range(count)]
        for frame in batch if "truth" in self._pool.copies[0].needs else ():
            told = self._strongest.get(frame.episode)
            if told is None or told.frame != frame.index:
                return []
        return batch

    def _tell_learner(self, batch: list[Frame], present: list[int]) -> None:
        """Send the stretches that end, for as long as a link in step need not wait for a model."""
        following = {frame.share.user: frame for frame in batch if frame.share}
        for number in list(self._numbers.values()):
            user = self.users[number]
            if number in following or number not in present:
                frame = following.get(number, Frame(-1, 0))
                evidence = user.evidence_before(frame, partial(self._pool.learned, number))
                if evidence and self.models.wants(user.current.scored):
                    self._unsent.append(evidence)
                if frame.episode != user.current.episode:
                    del self._numbers[user.current.episode]
        while self._unsent and self.models.due_after != 0:
            self.models.send(self._unsent.popleft())

    def _begin(self, batch: list[Frame], present: list[int]) -> None:
        began, numbers = time.perf_counter(), [frame.share.user for frame in batch if frame.share]
        group = _Group(numbers, dict.fromkeys(numbers, 0))
        self.models.take(batch[0].scored)
        self._pool.begin(numbers, present)
        for number, frame in zip(numbers, batch, strict=True):
            assert frame.share
            self._numbers[frame.episode], self._groups[number] = number, group
            told = self._strongest.pop(frame.episode, None)
            user = self.users[number]
            clock = frame.share.clock if self._together else user.frame.now[0].clock + 1
            user.begin(frame, clock, self.models.version, told.beam if told else None)
            if self._together:
                frames.scan_with_others(user.frame)
        if self._wide:
            self._burst(group, self._wide)
        self._go_on(group, began)

    def _go_on(self, group: _Group, began: float) -> None:
        """Once a round's reports are in, begin the next, or else send the data."""
        ends = not group.awaited and (
            group.has_scanned or not (self._scan(group) or self._repeat(group))
        )
        if ends:
            self._send(group)
        group.busy_s += time.perf_counter() - began
        if ends:
            self._times.add(group.busy_s)
            self._busy_s, self._frames = self._busy_s + group.busy_s, self._frames + 1

    def _burst(self, group: _Group, wide: WideBeams) -> None:
        """Every UE measures it, and reports if its frame may scan. The link charges its slots."""
        group.awaited = set(group.users)
        for number in group.users:
            user = self.users[number]
            reports = bool(user.frame.now[0].may_scan)
            group.reports[number] += reports
            self._emit("action", user.measure(BURST_SLOT, wide.beams, reports))
            if not wide.has_scans:
                frames.miss(user.frame)

    def _repeat(self, group: _Group) -> bool:
        """After the scans, repeat the data beams of those whose UE is to try its own beams."""
        group.has_scanned, wide = True, self._wide
        if not (wide and wide.ue_beams > 1 and wide.has_scans):
            return False
        frame, sent = self.users[group.users[0]].frame, dict[int, None]()
        slot, scans = frame.now[0].slot, []
        for number in group.users:
            user, beam = self.users[number], group.beams[number]
            fits = slot + (len(sent) + 1) * wide.ue_beams <= TRAINING_SHARE * frame.slots
            if (fits or beam in sent) and user.steps.call(user.policy.wants_ue_sweep):
                sent[beam] = None
                group.awaited.add(number)
                scans.append(user.measure(slot, [beam] * wide.ue_beams, reports=False))
        if beacons := [*sent] * wide.ue_beams:
            self._pool.charge({}, beacons)
            group.probes += len(beacons)
            for number in group.users:
                frames.spend(self.users[number].frame, len(beacons))
        for scan in scans:
            self._emit("action", scan)
        return bool(scans)

    def _scan(self, group: _Group) -> bool:
        """Returns whether there is another round."""
        users, overhears = self.users, self._merger.overhears
        asked: dict[int, list[int]] = {}
        content: dict[int, int] = {}
        # Whoever is asked last may find the budget spent, so they take turns.
        first = self._frames % len(group.users)
        for number in group.users[first:] + group.users[:first]:
            if number not in group.beams:
                choice = users[number].ask()
                if isinstance(choice, int):
                    content[number] = choice
                else:
                    asked[number] = choice
                    self._pool.note(choice)
        slot = users[group.users[0]].frame.now[0].slot
        willing = {n: beam for n, beam in content.items() if users[n].frame.now[0].may_scan}
        sent, heard = self._merger.merge(slot, asked, willing) if asked else ([], {})
        # One who overhears is asked again, since the others' beacons may change its mind.
        if not (overhears and sent):
            group.beams |= content
        for number in asked.keys() - heard.keys():
            group.beams[number] = users[number].policy.best_known_beam()
        if not sent:
            return False
        self._pool.charge(asked, sent)
        group.rounds, group.probes = group.rounds + 1, group.probes + len(sent)
        scans = [users[number].listen(beams) for number, beams in sorted(heard.items())]
        cost = max(frames.scan_slots(users[number].frame, sent) for number in heard)
        for number in group.users:
            frames.spend_until(users[number].frame, slot + cost)
            group.reports[number] += number in heard
        group.awaited = set(heard)
        for scan in scans:
            self._emit("action", scan)
        return True

    def _send(self, group: _Group) -> None:
        for number in group.users:
            user, beam = self.users[number], group.beams[number]
            expected = user.expected_gains(beam).astype(np.float32).tobytes()
            told = {"rounds": group.rounds, "reports": group.reports[number], "expected": expected}
            assert user.current.share
            share = msgspec.structs.replace(user.current.share, **told)
            action = msgspec.structs.replace(user.send(beam), probes=group.probes, share=share)
            self._emit("action", action)


def _numbers_in(share: Share | None) -> list[int]:
    present = share.present if share else 0
    return [number for number in range(present.bit_length()) if present >> number & 1]
