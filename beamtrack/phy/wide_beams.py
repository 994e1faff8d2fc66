"""Wide beams that every user measures in a burst, over a codebook of narrow ones, as in 5G NR."""

import msgspec
import numpy as np

MAX_WIDE_BEAMS, MAX_UE_BEAMS = 64, 64
# The slot in which a burst's messages stand: before those of the frame's own scans.
BURST_SLOT = -1


class WideBeams(msgspec.Struct, frozen=True, kw_only=True):
    """The link's last `count` beams are wide, and go out at the start of every frame.

    overlap_db: [wide, narrow], a wide beam's gain where a narrow one points, over that one's.
    directions: [narrow, 2], there, sideways and upward, in the array's half-power widths.
    ue_beams: the UE's own, of which it tries one in each burst. A link's beams are the BS's alone.
    block_slots: what each wide beam takes. indication_s: until a new data beam applies.
    has_scans: False leaves the policy nothing but the bursts.
    """

    overlap_db: np.ndarray
    directions: np.ndarray
    ue_beams: int = 1
    block_slots: int = 1
    indication_s: float = 0.0
    has_scans: bool = True

    @property
    def count(self) -> int:
        """How many wide beams there are."""
        return len(self.overlap_db)

    @property
    def narrow(self) -> int:
        """How many narrow beams come before them."""
        return len(self.directions)

    @property
    def beams(self) -> list[int]:
        """The wide ones, by the link's numbers."""
        return list(range(self.narrow, self.narrow + self.count))

    @property
    def parent(self) -> np.ndarray:
        """[beams], the wide beam that covers each, counted from 0."""
        return np.concatenate([self.overlap_db.argmax(axis=0), np.arange(self.count)])
