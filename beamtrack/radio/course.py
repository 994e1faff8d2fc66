"""Where a radio's run stands: its frame, its pass, and whether it has ended."""

from beamtrack.phy.link import NO_BEAM
from beamtrack.radio.protocol import Answer


class Course:
    """`frame` counts through the run. `best` is its strongest beam, if an emulator has told it.

    A radio that marks no passes has one every `pass_frames`.
    """

    def __init__(self, pass_frames: int, greeting: Answer | None) -> None:
        self._pass_frames = pass_frames
        self._mark: int | None = None
        self.frame = self._begun = 0
        self.best, self.ended = NO_BEAM, False
        self._note(greeting)

    @property
    def marks_passes(self) -> bool:
        """Whether a new pass is a new UE, and not just the next so many frames."""
        return self._mark is not None

    def advance(self, outcome: Answer | None) -> bool:
        """Move on to the next frame. True if it begins a pass."""
        self.frame += 1
        before = self._mark
        self._note(outcome)
        due = self.frame - self._begun >= self._pass_frames
        begins = due if self._mark is None else self._mark != before
        if begins:
            self.begin_pass()
        return begins

    def begin_pass(self) -> None:
        self._begun = self.frame

    def _note(self, answer: Answer | None) -> None:
        if answer:
            self.ended = self.ended or answer.end
            self._mark = self._mark if answer.next_pass is None else answer.next_pass
            self.best = self.best if answer.next_best is None else answer.next_best
