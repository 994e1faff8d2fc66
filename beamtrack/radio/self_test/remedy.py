"""How beams must be asked for, so that a radio with a known fault reads them right."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from beamtrack.radio.beam_index import reverse_bits

# The further readings of a beam that are tried, until the last of them is right.
HOLDS = (0, 1, 2, 3, 5, 7, 11, 15, 23)


@dataclass(frozen=True)
class Remedy:
    """hold: the readings of each beam that are dropped while it settles.

    apart: whether each beam needs a scan of its own, since the pins switch as a command arrives.
    reversed_bits: the width of an index that goes out in reverse order, or 0.
    """

    hold: int = 0
    apart: bool = False
    reversed_bits: int = 0

    def index(self, beam: int) -> int:
        """What the radio must be told, to use this beam."""
        return reverse_bits(beam, self.reversed_bits) if self.reversed_bits else beam

    def and_slower(self, room: int) -> list["Remedy"]:
        """This and the others that are worth trying, in order.

        Scans of one beam come late in it, so that slow settling is not taken for untimed pins.
        """
        holds = [hold for hold in HOLDS if self.hold <= hold < room]
        apart = [replace(self, hold=hold, apart=True) for hold in holds]
        together = [replace(self, hold=hold) for hold in holds]
        return apart if self.apart else together[:2] + apart[:1] + together[2:] + apart[1:]

    def scans(self, count: int, room: int) -> list[list[int]]:
        """Scans of up to `room` readings that read places 0 to `count` - 1 of a list of beams."""
        each = 1 if self.apart else max(room // (self.hold + 1), 1)
        places = range(count)
        return [
            [place for place in places[first : first + each] for _ in range(self.hold + 1)]
            for first in places[::each]
        ]

    def kept(self, scan: Sequence[object]) -> range:
        """The readings of such a scan that count."""
        return range(self.hold, len(scan), self.hold + 1)
