"""The default DR-VAE: the paper's objective, with an encoder and steps that make it converge."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from beamtrack.learning.base import Episode, StateSpace
from beamtrack.learning.batch import Batch, blank_batch, pack
from beamtrack.learning.checks import State, at_least, nested, part
from beamtrack.learning.counting import CountingLearner
from beamtrack.learning.elbo import exact_elbo
from beamtrack.learning.forward_backward import backward_messages
from beamtrack.learning.networks import Adam, Perceptron, training


class DrVae(CountingLearner):
    """The deep recurrent variational autoencoder (DR-VAE), the default learner.

    It ascends the evidence lower bound (ELBO) in a table of logits (the decoder) and a network
    (the encoder).
    The encoder's logits are ln p(s' | s) + L_t(s') + ln backward_t(s') + network_t(s').

    steps, tolerance: an epoch ends after this many, or on a gain below this in nats a frame.
    forgetting: epoch k weighs k ** forgetting in the objective; None is 2, or 8 over sub-states.
    hidden, learning_rate: the encoder's hidden units and Adam's step size.
    lookahead: whether the encoder sees later frames, through the backward message.

    `update` takes a list of `Episode`, each with log-likelihoods [frames, states] in nats, and
    returns the ELBO in nats a frame. `chain()` is [states, states + 1], exit last.

    >>> learner = DrVae(StateSpace(2))
    >>> seen = np.array([0, 0, 1, 1])
    >>> objective = learner.update([Episode(-20.0 * (seen[:, None] != [0, 1]), seen)] * 5)
    >>> learner.chain().round(1)
    array([[0.5, 0.5, 0. ],
           [0. , 0.5, 0.5]])
    """

    def __init__(
        self,
        space: StateSpace,
        seed: int = 0,
        *,
        steps: int = 30,
        tolerance: float = 2e-3,
        forgetting: float | None = None,
        hidden: int = 32,
        learning_rate: float = 1e-3,
        lookahead: bool = True,
        **sharing: float,
    ) -> None:
        super().__init__(space, seed, **sharing)
        at_least(1, steps=steps, hidden=hidden)
        at_least(0, seed=seed, tolerance=tolerance, learning_rate=learning_rate)
        at_least(0, forgetting=forgetting or 0)
        self._steps = steps
        self._tolerance = tolerance
        self._forgetting = forgetting
        self._learning_rate = learning_rate
        self._lookahead = lookahead
        rng = np.random.default_rng(seed)
        self._encoder = Perceptron((2 * space.size, hidden, space.size), rng, output_gain=0.1)
        self._adam = Adam(self._encoder.parameters)
        # A step that is thrown away loads all the code before the link starts.
        untrained = self.state()
        with training():
            self._step(blank_batch(space.size), self._counts)
        self.restore(untrained)

    def update(self, episodes: Sequence[Episode]) -> float | None:
        batch = pack(episodes, self.space.size)
        if not batch.frames:
            return None
        past = self._remembered(self._forgetting)
        elbos: list[float] = []
        with training():
            for _ in range(self._safe_passes(batch.frames, self._steps)):
                elbo, counts = self._step(batch, past)
                elbos.append(elbo)
                if len(elbos) > 1 and abs(elbo - elbos[-2]) < self._tolerance * batch.frames:
                    break
        self._counts = past + counts
        self._epochs += 1
        return batch.per_frame(elbos[0])

    def state(self) -> State:
        return super().state() | nested("encoder", self._adam.state())

    def restore(self, state: State) -> None:
        self._adam.restore(part("encoder", state))
        super().restore(state)

    def _encode(self, batch: Batch) -> Tensor:
        """[frames, states]: what the encoder adds to ln p(s' | s)."""
        now = torch.from_numpy(batch.log_likelihood)
        scores = now
        if self._lookahead:
            scores = now + torch.from_numpy(backward_messages(self._chain, batch)).log()
        return scores + self._encoder(torch.cat([now.exp(), scores.softmax(dim=1)], dim=1))

    def _step(self, batch: Batch, past: np.ndarray) -> tuple[float, np.ndarray]:
        """One step in both halves. Return the ELBO and the expected counts from before it."""
        logits = torch.from_numpy(np.log(self._chain)).requires_grad_()
        log_chain = logits.log_softmax(dim=1)
        elbo, counts = exact_elbo(log_chain, self._encode(batch), batch)
        # Earlier epochs' ELBOs depend on the decoder only through their counts, as a prior does.
        held = past + self._pseudo_counts(past + counts)
        objective = elbo + (torch.from_numpy(held) * log_chain).sum()
        by_logits, *by_encoder = torch.autograd.grad(objective, [logits, *self._adam.parameters])
        self._adam.ascend(by_encoder, self._learning_rate)

        # The natural gradient moves rare and common transitions equally fast. asinh leaves a small
        # step as it is, and keeps a move that was thought impossible from overshooting.
        fisher = (held + counts).sum(axis=1, keepdims=True) * self._chain
        step = (by_logits / torch.from_numpy(fisher)).asinh()
        self._chain = (logits.detach() + step).softmax(dim=1).numpy()
        return elbo.item(), counts
