"""The policy service's users, each with its own frames and passes."""

import logging
from dataclasses import dataclass

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Frame, Service, Share, lost_report
from beamtrack.blocks._power_hook import PowerHook
from beamtrack.phy.handover import Server
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.units import to_db
from beamtrack.radio.cell_service import Caller, CellService
from beamtrack.radio.course import Course
from beamtrack.radio.protocol import Call
from beamtrack.radio.service import fallback_reply

log = logging.getLogger(__name__)


@dataclass
class _Member:
    """scan: the one whose feedback is due. data: the action whose outcome is, with its service."""

    caller: Caller
    course: Course
    frame: Frame
    server: Server | None
    scan: Action | None = None
    data: tuple[Action, Service | None] | None = None
    was_told: bool = True
    serving: int = NO_BEAM


class CellHook:
    """It takes one call at a time, and the next once the policy has answered that one."""

    def __init__(self, hook: PowerHook, service: CellService) -> None:
        self._hook, self._service = hook, service
        self._members: dict[int, _Member] = {}
        self._episodes = self._ended = self._most_present = 0
        # Whose call is being answered, and those who leave before the next one is.
        self._member: _Member | None = None
        self._leaving: list[_Member] = []
        self._held: Caller | None = None
        self.is_over = self._ends = False

    def on_action(self, action: Action) -> None:
        member, hook = self._member, self._hook
        assert member
        if action.data:
            action, service = hook.in_service(action, member.server, member.serving)
            member.data, member.serving = (action, service), service.beam if service else NO_BEAM
            beam, power = hook.data_at_radio(action.beams[0])
            member.caller.best = {"beam": beam, "power": power}
            if member.was_told and action.share:
                snr = power * np.frombuffer(action.share.expected, np.float32)[action.beams[0]]
                self._service.reply_data(member.caller, action.slot, round(float(to_db(snr)), 1))
        else:
            member.scan = action
            self._service.reply_scan(member.caller, action.slot, *hook.at_radio(action.beams))
        self.serve()

    def serve(self) -> None:
        """Until the policy has been sent something that it will answer, or the run is over."""
        while not self.is_over:
            if self._leaving:
                if self._cuts_short(self._leaving[-1]):
                    return
                self._leave(self._leaving.pop(), None)
            elif self._ends:
                self._finish()
            else:
                caller, self._held = self._held or self._service.next_call(), None
                if caller is None or self._take(caller):
                    return

    def _take(self, caller: Caller) -> bool:
        """Returns whether the policy has been asked."""
        call, member = caller.call, self._members.get(caller.number)
        if call.type == "feedback":
            return self._feedback(caller, member)
        if silent := [self._members[c.number] for c in self._service.silent()]:
            self._leaving, self._held = silent, caller
            return False
        if member and self._cuts_short(member):
            self._held = caller
            return True
        if call.type == "end":
            self._service.reply(caller, {"type": "end"})
            if member:
                self._leave(member, call)
            if call.user is None:
                self._ends, self._leaving = True, list(self._members.values())
            return False
        return self._begin(caller, member)

    def _feedback(self, caller: Caller, member: _Member | None) -> bool:
        call, scan = caller.call, member and member.scan
        is_due = member and member.frame.share and call.frame == member.frame.share.clock
        if not (member and scan and is_due and call.slot == scan.slot) or caller.is_restarted:
            self._service.tally.add("late", f"feedback on frame {call.frame}, which is not due")
            self._service.reply(caller, fallback_reply(call, caller.best))
            if member is None:
                self._service.leave(caller)
            return False
        self._member, member.scan = member, None
        if self._service.usable(call, self._hook.at_radio(scan.beams)[0]):
            self._hook.on_scanned(scan, call)
        else:
            self._hook.emit("report", lost_report(scan))
        return True

    def _cuts_short(self, member: _Member) -> bool:
        """If its frame still waits for feedback, have the policy end it, unheard by the radio."""
        if (scan := member.scan) is None:
            return False
        self._service.tally.add("lost", f"no feedback on slot {scan.slot}")
        self._member, member.scan, member.was_told = member, None, False
        self._hook.emit("report", lost_report(scan))
        return True

    def _begin(self, caller: Caller, member: _Member | None) -> bool:
        call, hook, begins = caller.call, self._hook, True
        if member is None:
            server = Server(hook.link) if hook.link.stations else None
            member = _Member(caller, Course(hook.pass_frames, call), Frame(0, 0), server)
            self._members[caller.number] = member
            self._most_present = max(self._most_present, len(self._members))
        else:
            self._end_frame(member, call)
            begins = member.course.advance(call)
            self._ended += begins
            if begins and member.course.marks_passes:
                member.serving = NO_BEAM
        if call.end or (hook.episodes and self._ended >= hook.episodes):
            self._service.reply(caller, {"type": "end"})
            self._leave(member, None)
            if not call.end or call.user is None:
                self._ends, self._leaving = True, list(self._members.values())
            return False
        place = (self._episodes, 0) if begins else (member.frame.episode, member.frame.index + 1)
        self._episodes += begins
        if call.time_ns is not None:
            self._service.grid.place(call.frame, call.time_ns)
        share = Share(caller.number, self._present(), call.frame)
        member.frame = Frame(*place, serving=member.serving, share=share)
        self._member, member.was_told = member, True
        hook.emit("frame", member.frame)
        return True

    def _end_frame(self, member: _Member, call: Call | None) -> None:
        """`call` holds the frame's outcome, if it is the very next."""
        if member.data is None:
            return
        (action, service), member.data = member.data, None
        share, slots = action.share, self._hook.slots - action.slot
        assert share
        is_told = bool(call and member.was_told and not member.caller.is_restarted)
        if not (call and is_told and self._service.follows(call, share.clock)):
            call = None
        sent = slots if call is None or call.sent_slots is None else min(call.sent_slots, slots)
        facts = {"first_slot": action.slot, "slots": sent, "part": sent / slots if slots else 1.0}
        share = msgspec.structs.replace(share, present=self._present(), **facts)
        self._hook.tell_reception(msgspec.structs.replace(action, share=share), service, call)

    def _leave(self, member: _Member, call: Call | None) -> None:
        self._ended += member.data is not None
        self._end_frame(member, call)
        self._service.leave(member.caller)
        del self._members[member.caller.number]

    def _finish(self) -> None:
        self.is_over = True
        self._hook.emit("frame", Frame(self._episodes, 0, over=True))
        if self._most_present == 1:
            log.warning(
                "users is %d, but the radio never had more than one; it must give each call's user",
                self._hook.users,
            )

    def _present(self) -> int:
        return sum(1 << number for number in self._members)
