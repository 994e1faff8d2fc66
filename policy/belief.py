"""The belief over states, and its updates."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.threshold import Thresholds, error_free
from beamtrack.support.jit import small_kernel

# No state and no feedback is ever quite impossible, so a belief can always recover.
BELIEF_FLOOR = 1e-9
LIKELIHOOD_FLOOR = 1e-12
EVIDENCE_FLOOR = float(np.exp(-80))
# A chain learned from a standing UE, or one that ends in an exit, leaves a policy so sure that it
# never scans again. So once one state has been the likeliest for this many frames, longer than
# traffic stays in a sector, the chain is doubted for the rest of the pass.
PATIENCE_FRAMES = 25
# The chance in each such frame that the UE moves, whatever the chain says. A policy then looks
# every few frames, which follows a car that drives off and costs a few slots in a hundred.
DOUBT = 0.05
# The shares of those moves that go where the chain's do, to the next state on either side, and
# anywhere.
BY_CHAIN, NEARBY, ANYWHERE = 0.5, 0.4, 0.1

# Columns of a feedback table: P(Y | state) when Y names that state, another scanned beam, or
# nothing, for a state that was scanned; and when Y names a beam or nothing, for one that was not.
CORRECT, WRONG, MISSED, FALSE_ALARM, QUIET = range(5)


class Tracker(NamedTuple):
    """The arrays that every policy keeps, changed in place.

    evidence: this frame's likelihood of each state, scaled to a maximum of 1.
    moves: [states, states] transitions without the exit. first: the belief in a new pass.
    order: states from most to least likely, as of the last `rank`.
    feedback: row n is the feedback model for a scan of n beams.
    lagged: with late reports, the belief in the frame that the next report is about.
    dwell: the likeliest state, and the frames for which it has been so.
    serving: with several stations, the one beam that was in use in the last frame, or -1.
    """

    belief: np.ndarray
    evidence: np.ndarray
    moves: np.ndarray
    first: np.ndarray
    order: np.ndarray
    likelihood: np.ndarray
    feedback: np.ndarray
    slots: int
    lagged: np.ndarray
    dwell: np.ndarray
    serving: np.ndarray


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
        lagged=uniform.copy(),
        dwell=np.zeros(2, np.int64),
        serving=np.full(1, NO_BEAM),
    )


@small_kernel
def connects(tracker: Tracker, new_pass: bool) -> bool:
    """Whether a UE arrives. A radio that marks no passes stays on its station through them."""
    return bool(new_pass and tracker.serving[0] == NO_BEAM)


def blank_tracker(slots: int) -> Tracker:
    """One with no belief to keep up, for a plan that reads none."""
    return new_tracker(1, error_free(1), slots)._replace(belief=np.zeros(0))


@small_kernel
def predict(tracker: Tracker, new_pass: bool) -> None:
    """Move the belief to the next frame, given that the UE has not left."""
    tracker.evidence.fill(1.0)
    if new_pass:
        copy(tracker.first, tracker.likelihood)
        _take_prior(tracker)
    else:
        _move(tracker)


@small_kernel
def _move(tracker: Tracker) -> None:
    _through_chain(tracker)
    _take_prior(tracker)


@small_kernel
def _through_chain(tracker: Tracker) -> None:
    belief, prior = tracker.belief, tracker.likelihood
    prior.fill(0.0)
    for state in range(len(belief)):
        weight, row = belief[state], tracker.moves[state]
        for following in range(len(belief)):
            prior[following] += weight * row[following]


@small_kernel
def _take_prior(tracker: Tracker) -> None:
    """The belief becomes `tracker.likelihood`, floored and normalised."""
    belief, prior = tracker.belief, tracker.likelihood
    floor = BELIEF_FLOOR * max(prior.sum(), 1e-200)
    for state in range(len(belief)):
        belief[state] = prior[state] + floor
    normalise(belief)


@small_kernel
def predict_warily(tracker: Tracker, new_pass: bool) -> None:
    """`predict`, which doubts the chain once the belief has stood still for too long."""
    belief, dwell = tracker.belief, tracker.dwell
    if new_pass:
        dwell[0], dwell[1] = -1, 0
    elif dwell[1] < PATIENCE_FRAMES:
        top = belief.argmax()
        dwell[0], dwell[1] = top, dwell[1] + 1 if top == dwell[0] else 1
    if dwell[1] < PATIENCE_FRAMES:
        predict(tracker, new_pass)
        return
    tracker.evidence.fill(1.0)
    prior, last = tracker.likelihood, len(belief) - 1
    _through_chain(tracker)
    for state in range(len(belief)):
        prior[state] = max(prior[state] - belief[state] * tracker.moves[state, state], 0.0)
    by_chain = BY_CHAIN / max(prior.sum(), 1e-200)
    for state in range(len(belief)):
        nearby = (belief[max(state - 1, 0)] + belief[min(state + 1, last)]) / 2
        moved = by_chain * prior[state] + NEARBY * nearby + ANYWHERE / len(belief)
        prior[state] = (1 - DOUBT) * belief[state] + DOUBT * moved
    _take_prior(tracker)


@small_kernel
def with_neighbours(tracker: Tracker, beams: np.ndarray, count: int, room: int) -> int:
    """While the chain is doubted, a scan also takes the likeliest beam's neighbours, up to `room`.

    A beam that the UE has just left is still far over the threshold, so scanned alone it is
    confirmed; only a stronger one in the same round displaces it. Returns the scan's size.
    """
    if count == 0 or tracker.dwell[1] < PATIENCE_FRAMES:
        return count
    for neighbour in (beams[0] - 1, beams[0] + 1):
        is_new = 0 <= neighbour < len(tracker.belief) and count < room
        for beam in beams[:count]:
            is_new &= beam != neighbour
        if is_new:
            beams[count], count = neighbour, count + 1
    return count


@small_kernel
def rewind(tracker: Tracker) -> None:
    """With late reports: go back to the frame that the last one was about."""
    copy(tracker.lagged, tracker.belief)


@small_kernel
def look_ahead(tracker: Tracker, frames: int) -> None:
    """With late reports: remember the belief for `rewind`, and move it on to the present."""
    copy(tracker.belief, tracker.lagged)
    for _ in range(frames):
        _move(tracker)


@small_kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    # Assigning to a slice would need the reference counting that kernels go without.
    for index in range(len(target)):
        target[index] = source[index]


@small_kernel
def normalise(weights: np.ndarray) -> None:
    scale = 1 / weights.sum()
    for index in range(len(weights)):
        weights[index] *= scale


@small_kernel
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


@small_kernel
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


@small_kernel
def update(tracker: Tracker, beams: np.ndarray, detected: int) -> None:
    """The paper's belief update after scanning `beams`."""
    feedback_likelihood(tracker.feedback, beams, detected, tracker.likelihood)
    weigh(tracker)


@small_kernel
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


@small_kernel
def likeliest(order: np.ndarray, count: int, beams: np.ndarray) -> int:
    """Write the action "scan the first `count` of `order`", or with 0, "send on the first"."""
    for index in range(max(count, 1)):
        beams[index] = order[index]
    return count
