import importlib

import numpy as np
import pytest

from beamtrack.learning.base import Episode, StateSpace
from beamtrack.learning.catalog import LEARNERS


class Road:
    """Lanes of cells with a known chain, and passes seen through a known feedback model."""

    def __init__(self, places, lanes=1, steps=(0.6, 0.35, 0.05), seed=0):
        self.size = size = places * lanes
        self.rng = np.random.default_rng(seed)
        self.lane, self.place = np.divmod(np.arange(size), places)
        self.plain = StateSpace(size)
        self.cells = StateSpace(size, "cells", lane=self.lane, place=self.place)
        self.chain = np.zeros((size, size + 1))
        for state in range(size):
            for step, probability in enumerate(steps):
                inside = self.place[state] + step < places
                self.chain[state, state + step if inside else size] += probability

    def passes(self, count, error=0.15):
        """Each frame names the true state, or with probability `error` any state at all."""
        episodes = []
        for _ in range(count):
            state, path = self.rng.choice(np.flatnonzero(self.place == 0)), []
            while state < self.size:
                path.append(state)
                state = np.searchsorted(np.cumsum(self.chain[state]), self.rng.random())
            wrong = self.rng.random(len(path)) < error
            named = np.where(wrong, self.rng.integers(self.size, size=len(path)), path)
            likelihood = error / self.size + (1 - error) * np.eye(self.size)[named]
            episodes.append(Episode(np.log(likelihood / likelihood.max()).astype("f4"), named))
        return episodes


@pytest.fixture
def road():
    return Road


@pytest.fixture
def build():
    def build(kind, space, seed=0, **options):
        module, name = LEARNERS[kind].split(":")
        return getattr(importlib.import_module(module), name)(space, seed=seed, **options)

    return build


@pytest.fixture(params=LEARNERS)
def kind(request):
    return request.param
