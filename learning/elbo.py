"""The ELBO of a recurrent encoder, summed exactly over all trajectories.

The encoder is q(s' | s) ∝ p(s' | s) exp(score[t, s']), and q(s) ∝ exp(score[t, s]) in an episode's
first frame. In this form nothing of size frames x states x states is ever held.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from beamtrack.learning.batch import Batch
from beamtrack.learning.forward_backward import push_forward
from beamtrack.support.jit import compiled


def exact_elbo(log_chain: Tensor, scores: Tensor, batch: Batch) -> tuple[Tensor, np.ndarray]:
    """The ELBO summed over `batch`, and the encoder's expected transition counts.

    The encoder's copy of the chain is held fixed, so the gradient in `log_chain` is the counts.
    """
    size = len(log_chain)
    moves = log_chain.detach()[:, :size].exp().contiguous()
    firsts, lasts = torch.from_numpy(batch.bounds[:-1]), torch.from_numpy(batch.bounds[1:] - 1)
    scores = scores.log_softmax(dim=1)
    weight = scores.exp()
    # Row t normalises the move from frame t to frame t + 1; a last frame makes no move.
    moving = torch.ones((batch.frames, 1), dtype=torch.float64).index_fill(0, lasts, 0.0)
    following = weight.roll(-1, dims=0)
    normaliser = following @ moves.T
    marginal = _Marginals.apply(weight, normaliser, moves.numpy(), batch.bounds)

    evidence = torch.from_numpy(batch.log_likelihood)
    elbo = (marginal * (evidence - scores + moving * normaliser.log())).sum()
    leaving = marginal[lasts[torch.from_numpy(batch.exited)]].sum(dim=0)
    elbo = elbo + leaving @ log_chain[:, size] - len(firsts) * math.log(size)
    with torch.no_grad():
        counts = moves * ((moving * marginal / normaliser).T @ following)
    # The decoder's ln p less the encoder's: 0 in value, and the source of the decoder's gradient.
    elbo = elbo + (counts * (log_chain - log_chain.detach())[:, :size]).sum()
    return elbo, np.column_stack([counts.numpy(), leaving.detach().numpy()])


class _Marginals(torch.autograd.Function):
    """The encoder's recurrence, compiled: a torch call for each frame would take most of a step."""

    @staticmethod
    def forward(
        ctx: Any, weight: Tensor, normaliser: Tensor, moves: np.ndarray, bounds: np.ndarray
    ) -> Tensor:
        inputs = weight.detach().numpy(), normaliser.detach().numpy(), moves, bounds
        predicted = _predict(*inputs)
        ctx.arrays = (predicted, *inputs)
        return torch.from_numpy(predicted * inputs[0])

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, Tensor, None, None]:
        by_weight, by_normaliser = _adjoint(outer[0].contiguous().numpy(), *ctx.arrays)
        return torch.from_numpy(by_weight), torch.from_numpy(by_normaliser), None, None


@compiled
def _predict(
    weight: np.ndarray, normaliser: np.ndarray, moves: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Each frame's marginal over its weight."""
    predicted = np.ones_like(weight)
    mass = np.empty(len(moves))
    for episode in range(len(bounds) - 1):
        for t in range(bounds[episode], bounds[episode + 1] - 1):
            for i in range(len(mass)):
                mass[i] = predicted[t, i] * weight[t, i] / normaliser[t, i]
            push_forward(moves, mass, predicted[t + 1])
    return predicted


@compiled
def _adjoint(
    outer: np.ndarray,
    predicted: np.ndarray,
    weight: np.ndarray,
    normaliser: np.ndarray,
    moves: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Carry a gradient in the marginals back through time to the weights and normalisers."""
    size = len(moves)
    reverse = np.ascontiguousarray(moves.T)
    by_weight, by_normaliser = np.empty_like(weight), np.empty_like(weight)
    by_predicted, by_mass = np.empty(size), np.empty(size)
    for episode in range(len(bounds) - 1):
        by_mass[:] = 0.0
        for t in range(bounds[episode + 1] - 1, bounds[episode] - 1, -1):
            for i in range(size):
                later = by_mass[i] / normaliser[t, i]
                by_normaliser[t, i] = -later * predicted[t, i] * weight[t, i] / normaliser[t, i]
                by_weight[t, i] = (outer[t, i] + later) * predicted[t, i]
                by_predicted[i] = (outer[t, i] + later) * weight[t, i]
            push_forward(reverse, by_predicted, by_mass)
    return by_weight, by_normaliser
