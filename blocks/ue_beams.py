"""The block that chooses the UE's own beams."""

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Burst, Gamma
from beamtrack.phy.link import Link
from beamtrack.phy.users import MAX_USERS
from beamtrack.phy.wide_beams import BURST_SLOT
from beamtrack.runtime.block import Block, Port


class UeBeams(Block):
    """On a link with wide beams, sets the UE's beam for each beacon and for the data.

    The UE hears each burst through the next of its beams in turn, and keeps the last Γ of each wide
    beam through each. It reports the best of those, which may so be several frames old. A narrow
    beam is received as the wide one that covers it is best. A scan that repeats one beam lets the
    UE try all of its own at once.
    """

    is_impairment = False
    inputs = {
        "link": Port(Link, "The wide beams, and how many the UE has.", setup=True),
        "burst": Port(Burst, "Beacons as sent."),
        "data": Port(Action, "The data phase.", kinds=("data",)),
        "gamma": Port(Gamma, "What was measured."),
    }
    outputs = {
        "burst": Port(Burst, "The same, with the UE's beam for each."),
        "data": Port(Action, "Likewise.", kinds=("data",)),
        "gamma": Port(Gamma, "What the UE reports from."),
    }

    def on_link(self, link: Link) -> None:
        self._wide = link.wide
        self._parent = link.wide.parent if link.wide else np.zeros(0, np.int64)
        # By episode, [wide, UE beams]; the one that was heard longest ago comes first.
        self._heard: dict[int, np.ndarray] = {}

    def on_burst(self, burst: Burst) -> None:
        if self._wide:
            if burst.slot == BURST_SLOT:
                through = [burst.frame % self._wide.ue_beams] * len(burst.beams)
            elif _is_repeated(burst.beams):
                through = list(range(len(burst.beams)))
            else:
                through = self._best(burst.episode, burst.beams)
            burst = msgspec.structs.replace(burst, ue_beams=through)
        self.emit("burst", burst)

    def on_data(self, action: Action) -> None:
        if self._wide and action.share:
            (beam,) = self._best(action.episode, action.beams)
            share = msgspec.structs.replace(action.share, ue_beam=beam)
            action = msgspec.structs.replace(action, share=share)
        self.emit("data", action)

    def on_gamma(self, scan: Gamma) -> None:
        if self._wide and scan.slot == BURST_SLOT:
            heard = self._heard.pop(scan.episode, np.zeros((self._wide.count, self._wide.ue_beams)))
            heard[:, scan.frame % self._wide.ue_beams] = scan.gamma
            self._heard[scan.episode] = heard
            # No more than so many others can have come since a UE that is still here.
            if len(self._heard) > 2 * MAX_USERS:
                del self._heard[next(iter(self._heard))]
            scan = msgspec.structs.replace(scan, gamma=heard.max(axis=1).tolist())
        elif self._wide and _is_repeated(scan.beams):
            row, gamma = (
                self._heard[scan.episode][self._parent[scan.beams[0]]],
                np.array(scan.gamma),
            )
            row[:] = row.max() * gamma / max(gamma.max(), 1e-30)
        self.emit("gamma", scan)

    def _best(self, episode: int, beams: list[int]) -> list[int]:
        best: list[int] = self._heard[episode].argmax(axis=1)[self._parent[beams]].tolist()
        return best


def _is_repeated(beams: list[int]) -> bool:
    return len(beams) > 1 and beams[0] == beams[1]
