"""Warnings about a pair that the watch on the received SNR would miss."""

import logging
from collections import deque

log = logging.getLogger(__name__)

# In so many frames, the first search has read several hundred pairs.
WINDOW_FRAMES = 100
# Short losses that take this share of them are more than a blockage's start and end.
LOST_SHARE = 1 / 3


class PairWatch:
    """A wrong noise level can hide that no pair is found, and each loss may be short."""

    def __init__(self) -> None:
        self._is_lost: deque[bool] = deque(maxlen=WINDOW_FRAMES)
        self._cold_frames, self._has_warned = 0, False

    def note_frame(self, was_found: bool, is_lost: bool) -> None:
        self._cold_frames += not was_found
        if not was_found and self._cold_frames == WINDOW_FRAMES:
            log.warning(
                "No pair of beams has stood out from the others in %d frames, so none is tracked "
                "yet. Check that the UE is on, and that both ends' beams switch.",
                WINDOW_FRAMES,
            )
        self._is_lost.append(was_found and is_lost)
        if not self._has_warned and sum(self._is_lost) > LOST_SHARE * WINDOW_FRAMES:
            self._has_warned = True
            log.warning(
                "The pair of beams was lost in %d of %d frames. If the UE is neither blocked nor "
                "gone, an end moves too far in a frame: lower radio.slots, or raise policy.probes.",
                *(sum(self._is_lost), len(self._is_lost)),
            )
