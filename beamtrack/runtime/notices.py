"""The warnings logged during a run, kept for its summary."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MAX_NOTICES = 100


class _Keeper(logging.Handler):
    def __init__(self, sentences: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.sentences = sentences
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        # Another thread may be another run.
        if record.thread == self._thread:
            sentence = record.getMessage()
            if sentence not in self.sentences and len(self.sentences) < MAX_NOTICES:
                self.sentences.append(sentence)
        # Python prints a warning by itself only while no handler exists, and this is one.
        if logging.lastResort and self._must_print():
            logging.lastResort.handle(record)

    def _must_print(self) -> bool:
        """Whether no handler shows warnings. Of several keepers, the first prints for all."""
        handlers = logging.getLogger("beamtrack").handlers + logging.getLogger().handlers
        return handlers[:1] == [self] and all(isinstance(each, _Keeper) for each in handlers)


@contextmanager
def noticing(sentences: list[str] | None = None) -> Iterator[list[str]]:
    """Gives a list, or this one, that fills with this thread's first distinct warnings."""
    keeper, logger = _Keeper([] if sentences is None else sentences), logging.getLogger("beamtrack")
    logger.addHandler(keeper)
    try:
        yield keeper.sentences
    finally:
        logger.removeHandler(keeper)
