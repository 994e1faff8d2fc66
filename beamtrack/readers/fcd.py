"""Stream the time steps of a SUMO floating-car data file."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from beamtrack.readers.entries import seconds
from beamtrack.readers.text import open_bytes
from beamtrack.support.errors import InputError

_BLOCK_BYTES = 1 << 16
_MAX_TAG_BYTES = 1 << 22
_MAX_DEPTH = 16


class Fix(NamedTuple):
    """One vehicle in one time step, as written. `angle` and `speed` are NaN if left out."""

    x: float
    y: float
    z: float
    angle: float
    speed: float
    type: str = ""


Step = tuple[float, dict[str, Fix]]


class FcdReader:
    """Iterates over (time, fixes by vehicle).

    kind: the element that is read, "vehicle" or "person".
    geo: whether SUMO's configuration, in the opening comment, asks for longitude and latitude;
        None without that comment. It is known once the first step has been read.
    """

    def __init__(self, path: Path, kind: str = "vehicle") -> None:
        self._kind = kind
        self.geo: bool | None = None
        self._path = path
        self._depth = 0
        self._step: Step | None = None
        self._time = -math.inf
        self._done: list[Step] = []
        self._parser = expat.ParserCreate()
        self._parser.CommentHandler = self._comment
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end

    def __iter__(self) -> Iterator[Step]:
        fed = 0
        with open_bytes(self._path, unzip=True) as file:
            while True:
                block = file.read(_BLOCK_BYTES)
                try:
                    self._parser.Parse(block, not block)
                except InputError:
                    raise
                except (expat.ExpatError, LookupError, ValueError) as error:
                    cause = str(error).partition(": line")[0]
                    raise self._error(
                        f"not complete XML ({cause}); give a file from a finished run of "
                        "sumo --fcd-output"
                    ) from None
                yield from self._done
                self._done.clear()
                if not block:
                    return
                fed += len(block)
                # The index wraps at 32 bits on some platforms.
                if (fed - self._parser.CurrentByteIndex) % (1 << 32) > _MAX_TAG_BYTES:
                    raise self._error(f"a tag or comment is over {_MAX_TAG_BYTES:,} bytes long")

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._path}, line {self._parser.CurrentLineNumber}: {message}")

    def _comment(self, text: str) -> None:
        if self._depth == 0 and re.search(r"<(sumoC|c)onfiguration\b", text):
            self.geo = bool(re.search(r'<fcd-output\.geo value="(true|1|yes|on|x|t)"', text, re.I))

    def _doctype(self, *_: object) -> None:
        raise self._error("a DOCTYPE could define entities, and SUMO writes none; remove it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 3 and tag == self._kind and self._step:
            self._step[1][attributes.get("id", "")] = self._fix(attributes)
        elif self._depth == 2 and tag == "timestep":
            self._step = self._next_time(attributes.get("time", "")), {}
        elif self._depth == 1 and tag != "fcd-export":
            raise self._error(f"<{tag[:40]}> is not floating-car data; use sumo --fcd-output")
        elif self._depth > _MAX_DEPTH:
            raise self._error(f"elements are nested more than {_MAX_DEPTH} deep")

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._depth == 1 and self._step:
            self._done.append(self._step)
            self._step = None

    def _next_time(self, text: str) -> float:
        try:
            time: float | None = float(text)
        except ValueError:
            time = seconds(text)
        if time is None or not self._time < time < math.inf:
            raise self._error(f"time {text[:40]!r} is not a time after the last; correct it")
        self._time = time
        return time

    def _fix(self, attributes: dict[str, str]) -> Fix:
        get = attributes.get
        try:
            x, y, z = float(attributes["x"]), float(attributes["y"]), float(get("z", 0))
            motion = float(get("angle", "nan")), float(get("speed", "nan"))
            fix = Fix(x, y, z, *motion, get("type", ""))
            if "id" in attributes and math.isfinite(x + y + z) and not math.isinf(fix.angle):
                return fix
        except (KeyError, ValueError):
            pass
        raise self._error(
            "a vehicle needs an id, and numbers for x, y and any z, angle or speed; "
            "check --fcd-output.attributes"
        )
