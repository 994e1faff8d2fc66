"""One round of beacons from what several users ask for."""

import itertools
from collections.abc import Mapping

from beamtrack.phy.link import Link
from beamtrack.policy.pool import Pool

# Further users' beacons may fill a frame up to here. The largest scan always goes out whole.
TRAINING_SHARE = 0.75


class Merger:
    """asked, crowded_out: the beacons so far, and those of them that found no room."""

    def __init__(self, link: Link, pool: Pool) -> None:
        self._pool, self.overhears = pool, pool.copies[0].overhears
        self._last_slot = int(TRAINING_SHARE * link.slots) - link.turnaround_slots
        self.asked = self.crowded_out = 0

    def merge(
        self, slot: int, asked: Mapping[int, list[int]], content: Mapping[int, int]
    ) -> tuple[list[int], dict[int, list[int]]]:
        """The beams to send, and for each user who reports, those that it measures.

        A policy that does not overhear gets the very scan that it asked for, or none. One that does
        measures all beacons, if it asked for any or the beam that it is `content` with is there.
        """
        scans = list(asked.values())
        largest = max(scans, key=len)
        sent = dict.fromkeys(largest)
        room = max(self._last_slot - slot, len(sent))
        if self.overhears:
            # A scan begins with its best beacon, so each user's first goes before any second.
            for beam in itertools.chain.from_iterable(itertools.zip_longest(*scans)):
                if beam is not None and len(sent) < room:
                    sent[beam] = None
            listeners = [*asked, *(user for user, beam in content.items() if beam in sent)]
            heard, all_sent = {}, list(sent)
            for user in listeners:
                own = [beam for beam in asked.get(user, ()) if beam in sent]
                if measured := self._pool.measured(user, own, all_sent):
                    heard[user] = measured
        else:
            heard = {}
            for user, beams in asked.items():
                if len(sent) + sum(beam not in sent for beam in beams) <= room:
                    sent.update(dict.fromkeys(beams))
                    heard[user] = beams
        for user, beams in asked.items():
            self.asked += len(beams)
            self.crowded_out += sum(user not in heard or beam not in sent for beam in beams)
        return list(sent), heard
