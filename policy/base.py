"""The base of every policy."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np

from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.threshold import error_free, link_thresholds
from beamtrack.policy.belief import (
    LIKELIHOOD_FLOOR,
    Tracker,
    new_tracker,
    predict_warily,
    update,
    weigh,
)
from beamtrack.policy.pool import Pool
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.jit import small_kernel, without_dispatch

Plan = TypeVar("Plan", bound=type)


class Scan(NamedTuple):
    """Send a beacon on each of these beams, then take a slot for the feedback."""

    beams: Sequence[int] | np.ndarray


class Send(NamedTuple):
    """Send data on this beam for the rest of the frame. Another station's asks for a handover."""

    beam: int


class _Serving:
    """Unlike a property, it gives way to a subclass's own attribute of the same name."""

    def __get__(self, policy: "Policy | None", kind: type) -> Any:
        return self if policy is None else int(policy.tracker.serving[0])


class Policy(ABC):
    """Keeps the paper's belief over beams. A new policy needs only `decide`."""

    # Whether it has had the unscored passes already, as calibration sweeps.
    is_calibrated = False
    # What it is given besides the link: "survey" (the constructor's keyword of that name), and
    # "truth" (the true chain, and feedback without errors).
    # "cold" adds that the survey may be empty.
    needs: ClassVar[frozenset[str]] = frozenset()
    # With a delay, `observe` is called just after `begin_frame`, about a frame that is past. False
    # keeps the belief at that frame until then, and moves it on to the present for `decide`.
    predicts_delay = False
    # A longer pass goes to the learner in stretches, so that memory stays flat and learning starts.
    stretch_frames = 256
    # With several stations, the beam that was in use in the last frame; -1 in a UE's first. It
    # stays on the old station until a handover is executed, and follows a re-establishment.
    serving_beam = _Serving()
    # With several users, whether `observe` gets the others' beacons too. It is then also asked
    # again after a `Send`, and a scan that it asked for may be cut short.
    overhears = False

    def __init__(self, link: Link) -> None:
        self.link = link
        self._all_beams = frozenset(range(link.beams))
        self.tracker = new_tracker(link.beams, link_thresholds(link), link.slots)

    @property
    def belief(self) -> np.ndarray:
        """The probability of each state."""
        return self.tracker.belief

    @abstractmethod
    def decide(self, slot: int) -> Scan | Send:
        """The next action. A scan of n beams must leave n + 1 <= link.slots - slot.

        A scan costs n + link.turnaround_slots slots. Where the link allows no scan, `slot` is the
        last of the frame, and a `Scan` counts as sending on the likeliest beam.
        """

    def checked_decision(self, slot: int, may_scan: bool = True) -> list[int] | int:
        """`decide`, as beams to scan or the beam to send on; an impossible action is an error."""
        choice = self.decide(slot)
        if isinstance(choice, Scan) and not may_scan:
            return self.best_known_beam()
        if not isinstance(choice, Scan | Send):
            raise RunError(f"decide must return Scan(beams) or Send(beam), not {choice!r:.60}")
        beams = [int(b) for b in ([choice.beam] if isinstance(choice, Send) else choice.beams)]
        if not beams or len(self._all_beams.intersection(beams)) < len(beams):
            raise RunError(f"{choice} needs distinct beams from 0 to {self.link.beams - 1}")
        if isinstance(choice, Send):
            return beams[0]
        if slot + len(beams) + 1 > self.link.slots:
            raise RunError(
                f"a scan of {len(beams)} beams and its feedback do not fit "
                f"in the {self.link.slots - slot} slots left"
            )
        return beams

    def best_known_beam(self) -> int:
        """The beam to send on when feedback does not come."""
        return int(self.over_beams(self.belief).argmax())

    def expected_gains(self) -> np.ndarray | None:
        """For a scheduler: [beams] of linear SNR at full power. None leaves it to the reports."""
        return None

    def warm_up(self) -> None:
        """Compile or load the kernels now rather than in the first frame."""
        scratch = new_tracker(1, error_free(1), self.link.slots)
        predict_warily(scratch, True)
        update(scratch, np.zeros(1, np.int64), 0)

    def begin_frame(self, new_pass: bool) -> None:
        """Move the belief on by a frame, or with `new_pass`, start afresh for a new UE."""
        predict_warily(self.tracker, new_pass)

    def observe(self, beams: np.ndarray, detected: int, gamma: np.ndarray) -> None:
        """A round's feedback: the beam over the threshold or -1, and each beam's Γ."""
        update(self.tracker, self._checked(beams, detected, gamma), detected)

    def observe_blocks(self, gamma: np.ndarray) -> None:
        """A burst's report: Γ of each of `link.wide`'s beams, or 0 for one that was left out.

        By default it weighs the belief in each narrow beam by the wide one that covers it.
        """
        wide = self.link.wide
        if wide and len(self.belief) == self.link.beams and gamma.any():
            likelihood = np.maximum(gamma, gamma[gamma > 0].min() / 2) / gamma.max()
            self.tracker.likelihood[:] = likelihood[wide.parent]
            self.tracker.likelihood[wide.narrow :] = LIKELIHOOD_FLOOR
            weigh(self.tracker)

    def wants_ue_sweep(self) -> bool:
        """Under wide beams, after the frame's scans: whether to repeat the data beam for the UE."""
        return False

    def _checked(self, beams: Any, detected: int, gamma: Any) -> np.ndarray:
        """The beams as the kernels take them, which index with them unchecked."""
        named = beams.tolist() if isinstance(beams, np.ndarray) else list(beams)
        if not named or len(self._all_beams.intersection(named)) < len(named):
            raise InputError(f"a scan has distinct beams from 0 to {self.link.beams - 1}: {named}")
        if detected != NO_BEAM and detected not in named:
            raise InputError(f"detected is {detected}, but must be -1 or one of {named}")
        if len(gamma) != len(named):
            raise InputError(f"{len(named)} beams were scanned, but gamma has {len(gamma)} values")
        return np.array(named, np.int64)

    def acknowledge(self, beam: int, delivered_slots: int, sent_slots: int) -> None:  # noqa: B027
        """How much of the frame's data arrived; called only when `acks` is on."""

    def begin_scoring(self) -> None:  # noqa: B027
        """The passes that only serve for learning are over."""

    def set_chain(self, chain: np.ndarray) -> None:
        """Take a model of the dynamics: [states, states + 1], exit last."""
        chain, states = np.asarray(chain, float), len(self.belief)
        if chain.shape != (states, states + 1) or not (chain >= 0).all():
            raise InputError(
                f"a chain is [{states}, {states + 1}] probabilities, with the exit last; "
                f"this one has the shape {chain.shape} and the least value {chain.min():g}"
            )
        self.tracker.moves[:] = chain[:, :-1]

    def adopt(self, knowledge: dict[str, np.ndarray]) -> None:  # noqa: B027
        """At a frame boundary, take what the `refiner` of `layout` has learned of the site."""

    def learned(self) -> dict[str, np.ndarray]:
        """What it has learned of the site by itself; its `refiner` gets this with each episode."""
        return {}

    def layout(self) -> dict[str, Any]:
        """The fields of the learners' StateSpace."""
        return {"size": len(self.belief)}

    def calibration(self) -> list[np.ndarray]:
        """Log-likelihoods [frames, states] of passes known beforehand, for the learner."""
        return []

    def over_beams(self, beliefs: np.ndarray) -> np.ndarray:
        """Beliefs [..., states] as the probability that each beam is the strongest."""
        return beliefs

    def settled_states(self, beliefs: np.ndarray, beams: np.ndarray) -> np.ndarray:
        """The state decided on in each frame, from its last belief and its data beam."""
        return beams


@small_kernel
def begin_plainly(plan: Any, tracker: Tracker, new_pass: bool) -> None:
    predict_warily(tracker, new_pass)


@small_kernel
def observe_plainly(
    plan: Any, tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    update(tracker, beams, detected)


@small_kernel
def ignore_acks(plan: Any, tracker: Tracker, beam: int, delivered: int, sent: int) -> None:
    pass


class Kernels(NamedTuple):
    """A policy's steps as compiled functions of (plan, tracker, ...).

    `decide(plan, tracker, slot, beams)` fills `beams` and returns how many to scan; 0 means
    sending on beams[0].
    """

    decide: Callable[..., int]
    begin: Callable[..., None] = begin_plainly
    observe: Callable[..., None] = observe_plainly
    acknowledge: Callable[..., None] = ignore_acks

    def of(self, plan_class: Plan) -> Plan:
        """Decorate a plan's class, to give it these as its `kernels`."""
        plan_class.kernels = self  # type: ignore[attr-defined]
        return plan_class


class CompiledPolicy(Policy):
    """A policy made of kernels, which the blocks and the batch engine share.

    `plan` is a named tuple of its tables and working arrays, whose class has the `kernels`.
    """

    plan: Any
    # Whether a frame can be planned as a tree: it heeds only which beam was detected, and what it
    # remembers within a frame is its belief and `memory()`.
    plans_ahead: ClassVar[bool] = False

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._beams = np.zeros(link.beams, np.int64)

    @functools.cached_property
    def calls(self) -> Kernels:
        def bound(step: Callable[..., Any], *rest: Any) -> Callable[..., Any]:
            state = self.plan, self.tracker
            return functools.partial(without_dispatch(step, *state, *rest), *state)

        kernels = self.kernels()
        return Kernels(
            bound(kernels.decide, 0, self._beams),
            bound(kernels.begin, True),
            bound(kernels.observe, self._beams, 0, np.zeros(1)),
            bound(kernels.acknowledge, 0, 0, 0),
        )

    def kernels(self) -> Kernels:
        """The plan's steps, as Python calls them."""
        return cast(Kernels, self.plan.kernels)

    @classmethod
    def is_all_kernels(cls) -> bool:
        """False for a subclass with steps of its own, which a compiled loop would pass over."""
        steps = "begin_frame", "decide", "observe", "acknowledge"
        return all(getattr(cls, step) is getattr(CompiledPolicy, step) for step in steps)

    def pool(self) -> Pool:
        """It and its copies, one for each of the link's users."""
        return Pool(self.copies())

    def copies(self, *shared: Any) -> list[Self]:
        """For `pool`: it and its copies, with the learner's chain and the `shared` in common."""
        assert self.link.users
        kept = {id(each): each for each in (self.tracker.moves, *shared)}
        copies = [self]
        for _ in range(self.link.users.count - 1):
            twin, memo = copy.copy(self), dict(kept)
            vars(twin).pop("calls", None)
            for name in ("plan", "tracker", "_beams"):
                setattr(twin, name, copy.deepcopy(getattr(self, name), memo))
            copies.append(twin)
        return copies

    def memory(self) -> np.ndarray:
        """The float array of the plan that changes within a frame, if there is one."""
        return np.zeros(0)

    def warm_up(self) -> None:
        self.calls  # noqa: B018

    def begin_frame(self, new_pass: bool) -> None:
        self.calls.begin(new_pass)

    def checked_decision(self, slot: int, may_scan: bool = True) -> list[int] | int:
        if type(self).decide is not CompiledPolicy.decide:
            return super().checked_decision(slot, may_scan)
        count = self.calls.decide(slot, self._beams)
        return self._beams[:count].tolist() if count and may_scan else self._beams.item(0)

    def decide(self, slot: int) -> Scan | Send:
        if not 0 <= slot < self.link.slots:
            raise InputError(f"slot is {slot}, but a frame has slots 0 to {self.link.slots - 1}")
        count = self.calls.decide(slot, self._beams)
        return Scan(self._beams[:count].tolist()) if count else Send(self._beams.item(0))

    def observe(self, beams: np.ndarray, detected: int, gamma: np.ndarray) -> None:
        self.calls.observe(
            self._checked(beams, detected, gamma), detected, np.array(gamma, np.float64)
        )

    def acknowledge(self, beam: int, delivered_slots: int, sent_slots: int) -> None:
        if beam not in self._all_beams:
            raise InputError(f"beam is {beam}, but the beams are 0 to {self.link.beams - 1}")
        self.calls.acknowledge(beam, delivered_slots, sent_slots)
