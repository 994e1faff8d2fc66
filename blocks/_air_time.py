"""A frame's data slots, shared among its users: the scheduler's choice, and what truly arrives."""

from collections.abc import Sequence

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Service, Share
from beamtrack.channel.arrivals import Stay
from beamtrack.channel.medium import crossed_indices
from beamtrack.phy import scheduler
from beamtrack.phy.link import Link
from beamtrack.phy.scheduler import DEMAND, NOBODY
from beamtrack.support.errors import RunError


class AirTime:
    def __init__(self, link: Link) -> None:
        assert link.users
        self._link, self._scheduler = link, scheduler.new_scheduler(link)
        self._station, self._power = link.station, link.data_power
        self._chains = link.users.rf_chains
        self._bs, self._ue = crossed_indices(link)
        self._report_slots = min(link.users.report_s / link.slot_s, link.turnaround_slots)
        self._burst_slots = link.wide.count * link.wide.block_slots if link.wide else 0
        # Reports are shorter than a slot, so what they take is carried over until it fills one.
        self._owed_slots = 0.0

    def share_out(
        self, stays: Sequence[Stay], actions: Sequence[Action], services: Sequence[Service | None]
    ) -> tuple[list[Share], np.ndarray]:
        """Each user's share, and [users, slots]: its SINR over its SNR alone, or 0 if not served.

        Each action names the beam that is in use.
        """
        link, told = self._link, [action.share for action in actions if action.share]
        if len(told) < len(actions) or not all(share.expected for share in told):
            raise RunError("with several users, each data action must pass on the policy's share")
        reports = np.array([share.reports for share in told])
        demands = np.zeros(len(told), DEMAND)
        demands["user"] = [stay.user for stay in stays]
        demands["is_new"] = [stay.index == 0 for stay in stays]
        demands["beam"] = [action.beams[0] for action in actions]
        demands["station"] = self._station[demands["beam"]]
        demands["first_slot"] = [service.dark_slots if service else 0 for service in services]
        extra = self._report_slots * max(reports.sum() - told[0].rounds, 0)
        demands["report_slots"] = extra * reports / max(reports.sum(), 1)
        taken, self._owed_slots = divmod(self._owed_slots + extra, 1)
        first_slot = min(self._burst_slots + actions[0].slot + int(taken), link.slots)

        expected = np.frombuffer(b"".join(share.expected for share in told), np.float32)
        edges = scheduler.turn_edges(first_slot, link.slots)
        served = np.empty((self._station[-1] + 1, len(edges) - 1, self._chains), np.int64)
        gains = expected.reshape(len(told), -1).astype(np.float64)
        scheduler.schedule(self._scheduler, demands, gains, edges, served)

        scale = np.zeros((len(told), link.slots))
        scale[:, first_slot:] = self._arriving(stays, told, demands["beam"], served).repeat(
            np.diff(edges), axis=1
        )
        slots, data_slots = np.count_nonzero(scale, axis=1).tolist(), link.slots - first_slot
        facts = {"first_slot": first_slot, "all_reports": int(reports.sum())}
        return [
            msgspec.structs.replace(
                share, **facts, slots=own, part=own / data_slots if data_slots else 1 / len(told)
            )
            for share, own in zip(told, slots, strict=True)
        ], scale

    def _arriving(
        self, stays: Sequence[Stay], told: Sequence[Share], beams: np.ndarray, served: np.ndarray
    ) -> np.ndarray:
        """[users, turns]. The power is split, and the others' beams leak at their mean power."""
        scale = np.zeros((len(stays), served.shape[1]))
        station, turn, _ = places = np.nonzero(served != NOBODY)
        users, groups = served[places], served[station, turn]
        leak = 0.0
        if self._chains > 1:
            heard = np.array(
                [
                    stay.passes.heard_with(stay.row, self._bs, share.ue_beam or self._ue[beam])
                    for stay, share, beam in zip(stays, told, beams, strict=True)
                ]
            )
            others = (heard * self._power)[users[:, None], beams[groups]]
            leak = (others * ((groups != NOBODY) & (groups != users[:, None]))).sum(axis=1)
        scale[users, turn] = 1 / (np.count_nonzero(groups != NOBODY, axis=1) + leak)
        return scale
