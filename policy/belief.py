"""The belief over states, and its updates."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.threshold import Thresholds
from beamtrack.support.jit import kernel

# No state and no feedback is ever quite impossible, so a belief can always recover.
BELIEF_FLOOR = 1e-9
LIKELIHOOD_FLOOR = 1e-12
EVIDENCE_FLOOR = float(np.exp(-80))

# Columns of a feedback table: P(Y | state) when Y names that state, another scanned beam, or
# nothing, for a state that was scanned; and when Y names a beam or nothing, for one that was not.
CORRECT, WRONG, MISSED, FALSE_ALARM, QUIET = range(5)


class Tracker(NamedTuple):
    """The arrays that every policy keeps, changed in place.

    evidence: this frame's likelihood of each state, scaled to a maximum of 1.
    moves: [states, states] transitions without the exit. first: the belief in a new pass.
    order: states from most to least likely, as of the last `rank`.
    feedback: row n is the feedback model for a scan of n beams.
    """

    belief: np.ndarray
    evidence: np.ndarray
    moves: np.ndarray
    first: np.ndarray
    order: np.ndarray
    likelihood: np.ndarray
    feedback: np.ndarray
    slots: int


def feedback_table(model: Thresholds) -> np.ndarray:
    size = np.arange(1, len(model.eta) + 1)
    wrong = (1 - model.p_corr - model.p_md) / np.maximum(size - 1, 1)
    table = np.column_stack([model.p_corr, wrong, model.p_md, model.p_fa / size, 1 - model.p_fa])
    return np.vstack([np.ones(5), np.maximum(table, LIKELIHOOD_FLOOR)])


def new_tracker(states: int, model: Thresholds, slots: int) -> Tracker:
    uniform = np.full(states, 1 / states)
    return Tracker(
        belief=uniform.copy(),
        evidence=np.ones(states),
        moves=np.tile(uniform, (states, 1)),
        first=uniform,
        order=np.arange(states),
        likelihood=np.ones(states),
        feedback=feedback_table(model),
        slots=slots,
    )


@kernel
def predict(tracker: Tracker, new_pass: bool) -> None:
    """Move the belief to the next frame, given that the UE has not left."""
    belief, prior = tracker.belief, tracker.likelihood
    for state in range(len(belief)):
        prior[state] = tracker.first[state] if new_pass else 0.0
        tracker.evidence[state] = 1.0
    if not new_pass:
        for state in range(len(belief)):
            weight, row = belief[state], tracker.moves[state]
            for following in range(len(belief)):
                prior[following] += weight * row[following]
    floor = BELIEF_FLOOR * max(prior.sum(), 1e-200)
    for state in range(len(belief)):
        belief[state] = prior[state] + floor
    normalise(belief)


@kernel
def normalise(weights: np.ndarray) -> None:
    scale = 1 / weights.sum()
    for index in range(len(weights)):
        weights[index] *= scale


@kernel
def feedback_likelihood(
    table: np.ndarray, beams: np.ndarray, detected: int, likelihood: np.ndarray
) -> None:
    """Fill in P(Y = detected | state, beams) for every state."""
    row = table[len(beams)]
    unscanned = row[QUIET] if detected == NO_BEAM else row[FALSE_ALARM]
    for state in range(len(likelihood)):
        likelihood[state] = unscanned
    for beam in beams:
        likelihood[beam] = row[MISSED] if detected == NO_BEAM else row[WRONG]
    if detected != NO_BEAM:
        likelihood[detected] = row[CORRECT]


@kernel
def weigh(tracker: Tracker) -> None:
    """Bayes' rule with the positive values in `tracker.likelihood`."""
    belief, evidence, largest = tracker.belief, tracker.evidence, 0.0
    for state in range(len(belief)):
        belief[state] = max(belief[state] * tracker.likelihood[state], 1e-100)
        evidence[state] *= tracker.likelihood[state]
        largest = max(largest, evidence[state])
    normalise(belief)
    for state in range(len(belief)):
        evidence[state] = max(evidence[state] / largest, EVIDENCE_FLOOR)


@kernel
def update(tracker: Tracker, beams: np.ndarray, detected: int) -> None:
    """The paper's belief update after scanning `beams`."""
    feedback_likelihood(tracker.feedback, beams, detected, tracker.likelihood)
    weigh(tracker)


@kernel
def rank(weights: np.ndarray, order: np.ndarray) -> None:
    """Sort `order` by falling weight, with ties in index order."""
    # Insertion sort, since it is nearly sorted from the last time.
    for end in range(1, len(order)):
        moving, place = order[end], end
        weight = weights[moving]
        while place > 0:
            ahead = order[place - 1]
            if weights[ahead] > weight or (weights[ahead] == weight and ahead < moving):
                break
            order[place] = ahead
            place -= 1
        order[place] = moving


@kernel
def likeliest(order: np.ndarray, count: int, beams: np.ndarray) -> int:
    """Write the action "scan the first `count` of `order`", or with 0, "send on the first"."""
    for index in range(max(count, 1)):
        beams[index] = order[index]
    return count
