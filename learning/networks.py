"""Small torch networks and their optimiser, with no global state."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from beamtrack.learning.checks import State, taken


@contextmanager
def training() -> Iterator[None]:
    """Gradients on and one thread, so that sums repeat exactly and the link keeps its core."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)


class Perceptron:
    """Fully connected float64 layers of these `widths`, with ReLU between them."""

    def __init__(self, widths: Sequence[int], rng: np.random.Generator, output_gain: float) -> None:
        weights = [
            rng.uniform(-1, 1, (inputs, outputs)) / np.sqrt(inputs)
            for inputs, outputs in itertools.pairwise(widths)
        ]
        weights[-1] *= output_gain
        self.weights = [torch.from_numpy(weight).requires_grad_() for weight in weights]
        self.biases = [torch.from_numpy(np.zeros(n)).requires_grad_() for n in widths[1:]]

    @property
    def parameters(self) -> list[Tensor]:
        return self.weights + self.biases

    def __call__(self, values: Tensor) -> Tensor:
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = torch.addmm(bias, values.relu() if layer else values, weight)
        return values


class Adam:
    """Adam, ascending. Building one from torch.optim imports torch's compiler, which is slow."""

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self.parameters = list(parameters)
        # Views of the tensors' memory: a step or a restore changes the networks in place.
        self._values = [parameter.detach().numpy() for parameter in parameters]
        self._edges = np.cumsum([value.size for value in self._values])
        self._mean = np.zeros(self._edges[-1])
        self._square = np.zeros(self._edges[-1])
        self._steps = 0

    def ascend(self, gradients: Sequence[Tensor], step_size: float) -> None:
        gradient = np.concatenate([piece.numpy().ravel() for piece in gradients])
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.001 * (gradient**2 - self._square)
        spread = np.sqrt(self._square / (1 - 0.999**self._steps)) + 1e-8
        step = step_size / (1 - 0.9**self._steps) * self._mean / spread
        self._assign(self._flat() + step)

    def state(self) -> State:
        """The parameters and the optimiser's own memory."""
        return {
            "parameters": self._flat(),
            "mean": self._mean.copy(),
            "square": self._square.copy(),
            "steps": np.array(self._steps),
        }

    def restore(self, state: State) -> None:
        self._assign(taken(state, "parameters", self._mean))
        self._mean = taken(state, "mean", self._mean)
        self._square = taken(state, "square", self._square)
        self._steps = int(taken(state, "steps", 0))

    def _flat(self) -> np.ndarray:
        return np.concatenate([value.ravel() for value in self._values])

    def _assign(self, flat: np.ndarray) -> None:
        for value, piece in zip(self._values, np.split(flat, self._edges[:-1]), strict=True):
            value[...] = piece.reshape(value.shape)
