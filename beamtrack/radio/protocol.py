"""The messages of the radio protocol; docs/radio-protocol.md is its specification."""

import re
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np

from beamtrack.phy.stations import MAX_STATIONS
from beamtrack.radio.faults import Fault, check_size

PROTOCOL_VERSION = 1
MAX_BEAMS = 512
# A round takes two slots or more of a frame's 200 at most.
MAX_ROUNDS = 100
HOOKS = ("iq", "measurement", "policy")
PATTERNS = ("push-pull", "pub-sub", "req-rep")
# Its square, summed over the longest beacon, still fits a float32.
MAX_AMPLITUDE = 1e12

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Beam = Annotated[int, msgspec.Meta(ge=0, lt=MAX_BEAMS)]
Beams = Annotated[int, msgspec.Meta(ge=1, le=MAX_BEAMS)]
Level = Annotated[float, msgspec.Meta(ge=-300, le=300)]
# A power at or below this, such as the -999 of some firmware, stands for a beam that was not heard.
NOT_HEARD_DB = -300.0
Power = Annotated[float, msgspec.Meta(le=300)]
Ratio = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Description(msgspec.Struct, omit_defaults=True):
    """What a radio says of itself."""

    beams: Beams | None = None
    powers: list[Annotated[float, msgspec.Meta(ge=1e-12, le=1)]] | None = None
    pairs: list[tuple[Count, Count]] | None = None
    snr_db: Annotated[float, msgspec.Meta(ge=-30, le=60)] | None = None
    rho_db: Annotated[float, msgspec.Meta(ge=-60, le=0)] | None = None
    fading: bool | None = None
    slots: Count | None = None
    symbols: Count | None = None
    start_ns: Count | None = None
    guesses_noise: bool = False
    wants_weights: bool = False
    wants_plan: bool = False
    max_plan_bytes: Count | None = None
    chain: list[list[Share]] | None = None
    stations: Annotated[list[Beams], msgspec.Meta(min_length=1, max_length=MAX_STATIONS)] | None = (
        None
    )


class Envelope(msgspec.Struct, kw_only=True):
    version: int
    run: Annotated[str, msgspec.Meta(max_length=64)]
    seq: Count


class Request(Envelope, kw_only=True):
    """What beamtrack asks of a radio."""

    type: Literal["hello", "beacon", "scan", "data", "end", "error"]
    frame: Count = 0
    slot: Count = 0
    beam: Beam = 0
    power: Share = 1.0
    beams: list[Beam] = []
    powers: list[Share] = []
    slots: Count = 0
    slot_ns: Count = 0


class Answer(Envelope, kw_only=True):
    """What a radio says: to a hello, to a scan, or of the frame that a data request ends."""

    radio: Description | None = None
    power_db: list[Power | None] | None = None
    # The places in `power_db` that hold no reading, which is not the same as an unheard beam.
    missing: list[Count] = []
    noise_db: Level | None = None
    detected: Annotated[int, msgspec.Meta(ge=-1, lt=MAX_BEAMS)] | None = None
    delivered_slots: Count | None = None
    snr: list[Ratio] | None = None
    best_snr: list[Ratio] | None = None
    gain: list[Ratio] | None = None
    held_beam: Beam | None = None
    next_pass: int | None = None
    next_best: Annotated[int, msgspec.Meta(ge=-1, lt=MAX_BEAMS)] | None = None
    end: bool = False
    now_ns: Count | None = None


class Round(msgspec.Struct):
    """A scan that a radio settled from the plan: `took` is the place in the scan's beams of the
    one over the threshold, or -1."""

    took: Annotated[int, msgspec.Meta(ge=-1, lt=MAX_BEAMS)]
    power_db: list[Power | None] | None = None
    noise_db: Level | None = None


class Call(Answer, kw_only=True):
    """The same from a radio that owns the loop."""

    type: Literal["frame", "feedback", "end"]
    frame: Count = 0
    slot: Count = 0
    time_ns: Count | None = None
    lost: bool = False
    # Checked only by a service with several users, since a radio may have used the name before.
    user: Any = None
    sent_slots: Count | None = None
    rounds: Annotated[list[Round], msgspec.Meta(max_length=MAX_ROUNDS)] = []


_NESTED = (np.ndarray, list, dict)
M = TypeVar("M", bound=Envelope)
# What Python writes for floats that JSON lacks. Text is matched too, so that it can be passed over.
_NOT_A_NUMBER = re.compile(rb'"(?:[^"\\]|\\.)*+"?|NaN|-?Infinity')


def enveloped(run: str, seq: int, fields: dict[str, Any]) -> dict[str, Any]:
    """A message's fields, after those of its `Envelope`."""
    return {"version": PROTOCOL_VERSION, "run": run, "seq": seq, **fields}


def from_json(frame: bytes, kind: type[M]) -> M:
    """Raises Fault, and nothing else."""
    check_size(frame)
    try:
        message = msgspec.json.decode(frame, type=kind)
    except (ValueError, RecursionError) as error:
        message = _leniently(frame, kind, str(error))
    return _of_our_version(message)


def _leniently(frame: bytes, kind: type[M], cause: str) -> M:
    """A message whose only flaw is -Infinity, which is read as null. Raises Fault for any other.

    If only powers are not numbers, the Fault's message lists them as `missing`.
    """
    if "truncated" in cause or (frame[:1] == b"{" and frame.rstrip()[-1:] != b"}"):
        raise Fault("truncated", cause)
    found = []

    def decoded(stand_in: bytes) -> Any:
        def replace(match: re.Match[bytes]) -> bytes:
            if match[0][:1] == b'"':
                return match[0]
            if match[0] == b"-Infinity":
                return b"null"
            found.append(match[0])
            return stand_in

        with suppress(ValueError, RecursionError):
            return msgspec.json.decode(_NOT_A_NUMBER.sub(replace, frame), type=kind)

    message: M | None = decoded(b"null") if b"NaN" in frame or b"Infinity" in frame else None
    if count := len(found):
        if isinstance(message, Answer) and message.power_db and (marked := decoded(b"0")):
            both = enumerate(zip(message.power_db, marked.power_db, strict=True))
            places = [place for place, (null, zero) in both if null != zero]
            message.missing = [*message.missing, *places] if len(places) == count else []
        # The rest of the message still says what it answers.
        raise Fault("nan", "a value is not a number", message)
    if message is None:
        raise Fault("invalid", cause)
    return message


def from_meta(meta: dict[str, Any], samples: np.ndarray, kind: type[M]) -> M:
    """From a burst's metadata. Raises Fault, and nothing else."""
    try:
        message = msgspec.convert(_plain(meta), kind)
    except ValueError as error:
        raise Fault("invalid", str(error)) from error
    check_samples(samples, message)
    return _of_our_version(message)


def check_samples(samples: np.ndarray, message: Any = None) -> None:
    if not np.abs(samples.view(np.float32)).max(initial=0) < MAX_AMPLITUDE:
        raise Fault("nan", f"a sample is not a number below {MAX_AMPLITUDE:g}", message)


def _plain(meta: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _plain_value(value) if isinstance(value, _NESTED) else value
        for key, value in meta.items()
        if value is not None
    }


def _plain_value(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list):
        return [_plain_value(item) for item in value]
    return _plain(value) if isinstance(value, dict) else value


def _of_our_version(message: M) -> M:
    if message.version != PROTOCOL_VERSION:
        cause = f"protocol version {message.version}; this release speaks {PROTOCOL_VERSION}"
        raise Fault("invalid", cause)
    return message
