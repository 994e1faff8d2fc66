"""The messages that blocks exchange, besides Link, Survey and StateSpace."""

import math

import msgspec
import numpy as np

from beamtrack.learning.base import Episode
from beamtrack.phy.link import NO_BEAM


class Share(msgspec.Struct, frozen=True, array_like=True):
    """One user's part in a frame that several share. Each of them has its own messages.

    The link gives the first three: the user's number, a bit for each number that is in use, and a
    count of frames. The policy's data action adds the frame's `rounds`, the `reports` that this
    user made, and its `expected` SNR on each beam at full power (float32 bytes). The scheduler adds
    all users' reports, the slot at which data begin, and this user's `slots`, as a `part` of those.
    Under wide beams, the UE adds the beam of its own through which it takes the data.
    """

    user: int
    present: int
    clock: int
    rounds: int = 0
    reports: int = 0
    expected: bytes = b""
    all_reports: int = 0
    first_slot: int = 0
    slots: int = 0
    part: float = 1.0
    ue_beam: int | None = None


class Frame(msgspec.Struct, frozen=True, array_like=True):
    """A frame begins. A new episode number means the last UE has left; `over` ends the run.

    serving: with several stations, the beam that was in use in this UE's last frame.
    share: with several users, which one this is. Each has episodes of its own.
    """

    episode: int
    index: int
    scored: bool = True
    over: bool = False
    serving: int = NO_BEAM
    share: Share | None = None


class Strongest(msgspec.Struct, frozen=True, array_like=True):
    """A frame's true strongest beam, told as the frame begins."""

    episode: int
    frame: int
    beam: int


class Action(msgspec.Struct, frozen=True, array_like=True):
    """From `slot` on, scan `beams`; or, with `data`, send on beams[0] until the frame ends.

    A data action also tells of its frame: the beacons sent, the model used, and the
    probability that each beam is the strongest (float32 bytes), and the SNR that its reports
    gave for the data beam, if they did. With several users the beacons are those of all.
    """

    episode: int
    frame: int
    slot: int
    beams: list[int]
    data: bool = False
    probes: int = 0
    model_version: int = 0
    belief: bytes = b""
    reported_snr_db: float | None = None
    share: Share | None = None


class Burst(msgspec.Struct, frozen=True, array_like=True):
    """A round of beacons: complex64 samples [beams, symbols]. Row i is slot `slot` + i.

    `trials` is how many independent looks a search for each beacon took. `start_s`, [beams],
    gives a wideband channel each row's time in the frame, where rows are not a slot apart.
    Under wide beams, their burst has the slot -1, and `ue_beams` are the UE's own for each row.
    """

    episode: int
    frame: int
    slot: int
    beams: list[int]
    samples: np.ndarray
    trials: float = 1.0
    start_s: np.ndarray | None = None
    ue_beams: list[int] | None = None


class Gamma(msgspec.Struct, frozen=True, array_like=True):
    """The matched filter's Γ for each beam of a round."""

    episode: int
    frame: int
    slot: int
    beams: list[int]
    gamma: list[float]
    trials: float = 1.0


class Report(msgspec.Struct, frozen=True, array_like=True):
    """A round's feedback: the beam over the threshold `eta`, or -1, and each beam's Γ.

    A Γ of 0 is a beam that was left out or not heard: it is weaker than all that were reported.
    A beam whose reading is missing is not among `beams`. A `lost` report says only that nothing
    usable came back in time.
    """

    episode: int
    frame: int
    slot: int
    beams: list[int]
    detected: int
    gamma: list[float]
    eta: float
    lost: bool = False


def lost_report(scan: Action | Burst | Report) -> Report:
    return Report(scan.episode, scan.frame, scan.slot, scan.beams, NO_BEAM, [], 0.0, lost=True)


class FramePlan(msgspec.Struct, frozen=True):
    """Actions planned in advance: a tree over the outcomes of the scans, from this frame on.

    With `episode` -1 it is the plan for the first frame of every pass. Node 0 is the first action.
    Node i acts from slots[i] on, and owns entries starts[i] to starts[i + 1] of `outcomes` and
    `following`. A single entry is the beam to send on, and the next frame follows it. Otherwise
    they are the beams to scan and then -1, for "no beam over the threshold". `following` has the
    node that comes after each, or -1 where the policy must be asked.
    beliefs: [nodes, beams] float32.
    """

    episode: int
    frame: int
    model_version: int
    slots: np.ndarray
    starts: np.ndarray
    outcomes: np.ndarray
    following: np.ndarray
    beliefs: np.ndarray


class Played(msgspec.Struct, frozen=True, array_like=True):
    """What the link has said since the policy last heard from it: each a frame or a report.

    beams: the first beam of each action that was played from the plan meanwhile.
    node: in a message that goes ahead with only the last report, the scan that this answers.
    """

    messages: list[tuple[Frame | None, Report | None]]
    beams: list[int]
    node: int | None = None


class Service(msgspec.Struct, frozen=True, array_like=True):
    """How a frame went on a link of several stations.

    beam: the one in use. dark_slots: the leading ones that a handover or a failure took.
    events: bits, as `events.csv` names them, between the stations `source` and `target`.
    outage: the share of the frame with no service. age: the frames since the UE arrived.
    snr: [stations, slots], on each one's best beam, if known. A result has `rates` in its place.
    """

    beam: int
    dark_slots: int
    events: int
    source: int
    target: int
    outage: float
    age: int
    snr: np.ndarray | None = None
    rates: list[float] | None = None


class Reception(msgspec.Struct, frozen=True, array_like=True):
    """The truth of a frame: SNR in each of its slots on the chosen beam and on the best one.

    Where a radio cannot know them, the arrays are None, `strongest` is -1 and the loss is NaN.
    `mean_snr` is the chosen beam's before fast fading, and `best_gain` the best beam's at full
    power; both are linear.
    """

    action: Action
    scored: bool
    strongest: int
    power_loss_db: float
    snr: np.ndarray | None
    best_snr: np.ndarray | None
    mean_snr: float = math.nan
    best_gain: float = math.nan
    service: Service | None = None


class FrameResult(msgspec.Struct, frozen=True, array_like=True):
    """What a frame delivered, in bit/s/Hz.

    `overhead` is the share of the frame spent on training, where that is not whole slots.
    """

    action: Action
    scored: bool
    strongest: int
    power_loss_db: float
    se_aligned: float
    se_delivered: float
    se_oracle: float
    received_snr_db: float = math.nan
    best_snr_db: float = math.nan
    overhead: float | None = None
    service: Service | None = None


class Ack(msgspec.Struct, frozen=True, array_like=True):
    """How many of a frame's data slots arrived."""

    episode: int
    frame: int
    beam: int
    delivered_slots: int
    sent_slots: int


class Evidence(msgspec.Struct, frozen=True):
    """An episode for the learner; calibration passes have negative numbers.

    Each of `rounds` is (frame, slot, beams, detected, gamma); a late report stands under the frame
    in which it was used. `first_frame` is where in its pass the episode begins. `knowledge` is what
    the policy has learned of the site by itself, for its refiner.
    """

    number: int
    episode: Episode
    rounds: list[tuple[int, int, list[int], int, list[float]]] = []
    first_frame: int = 0
    knowledge: dict[str, np.ndarray] = {}


class Model(msgspec.Struct, frozen=True):
    """A chain over the states called `states`, after `version` epochs.

    It is not `learned` if it is the one that the run starts from.
    With `due_after`, the policy waits for the next model once it has sent that many episodes.
    `knowledge` is what has been learned of the site besides the chain, for `Policy.adopt`.
    """

    version: int
    states: str
    chain: np.ndarray
    learned: bool = True
    objective: float | None = None
    due_after: int | None = None
    knowledge: dict[str, np.ndarray] = {}


class Truth(msgspec.Struct, frozen=True):
    """The true chain for each kind of states, and the number of scored episodes to come."""

    chains: dict[str, np.ndarray]
    exact: bool = True
    episodes: int | None = None
