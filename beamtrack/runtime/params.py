"""Block parameters: one declaration gives the checks, the reference and the JSON Schema."""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from beamtrack.support.errors import InputError, unknown
from beamtrack.support.plugins import class_name, find_class

REQUIRED: Any = dataclasses.MISSING
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def param(
    default: Any,
    doc: str,
    *,
    low: float | None = None,
    high: float | None = None,
    choices: typing.Collection[str] = (),
    plugins: str | None = None,
    files: tuple[str, ...] = (),
) -> Any:
    """Declare a parameter; its annotation gives the type.

    `low` and `high` are inclusive. With `plugins`, an entry-point group, a class, a `module:Class`
    or an installed name is accepted besides the `choices`. In a list of mappings, the keys in
    `files` hold paths.
    """
    facts = {"doc": doc, "low": low, "high": high, "choices": tuple(choices), "plugins": plugins}
    facts["files"] = files
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=default.copy, metadata=facts)
    return dataclasses.field(default=default, metadata=facts)


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str
    kind: Any
    optional: bool
    default: Any
    doc: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    plugins: str | None = None
    files: tuple[str, ...] = ()

    def convert(self, value: Any, folder: Path | None = None) -> Any:
        """Return `value` in the declared type, or refuse it. Paths are taken from `folder`."""
        if value is None:
            if self.optional:
                return None
            raise InputError(f"{self.name} needs a value ({self.doc.rstrip('.')})")
        if self.kind is Path and isinstance(value, str | Path):
            return _located(value, folder)
        if self.plugins and isinstance(value, type):
            value = class_name(value)
        if isinstance(value, str) and self.choices:
            return self._choice(value)
        if self.kind is bool and isinstance(value, str):
            value = _TRUTH.get(value.lower(), value)
        value = _without_numpy(value)
        if self.kind is int and isinstance(value, float) and value.is_integer():
            value = int(value)
        try:
            value = msgspec.convert(value, self.kind)
        except msgspec.ValidationError as error:
            raise InputError(f"{self.name} must be {self.kind_name}, not {value!r:.60}") from error
        self._check_range(value)
        if self.files and isinstance(value, list):
            return [self._with_files(entry, folder) for entry in value]
        return value

    def _with_files(self, entry: Any, folder: Path | None) -> Any:
        if not isinstance(entry, dict):
            return entry
        named = (key for key in self.files if isinstance(entry.get(key), str | Path))
        return entry | {key: str(_located(entry[key], folder)) for key in named}

    @property
    def kind_name(self) -> str:
        plain = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
        named = {**plain, Path: "a path"}
        return named.get(self.kind) or str(self.kind).replace("typing.", "")

    @property
    def range_text(self) -> str:
        if self.low is not None and self.high is not None:
            return f"from {self.low:g} to {self.high:g}"
        if self.low is not None:
            return f"at least {self.low:g}"
        return "" if self.high is None else f"at most {self.high:g}"

    def _choice(self, value: str) -> str:
        if value.lower() in self.choices:
            return value.lower()
        if self.plugins is None:
            raise InputError(unknown(self.name, value, self.choices))
        find_class(value, kind=self.name, ours=dict.fromkeys(self.choices, ""), group=self.plugins)
        return value

    def _check_range(self, value: Any) -> None:
        if isinstance(value, list | tuple):
            for item in value:
                self._check_range(item)
        elif isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{self.name} must be finite, not {value}")
        elif isinstance(value, int | float) and (
            (self.low is not None and value < self.low)
            or (self.high is not None and value > self.high)
        ):
            raise InputError(f"{self.name} must be {self.range_text}, not {value}")


def _located(path: str | Path, folder: Path | None) -> Path:
    return ((folder or Path.cwd()) / Path(path).expanduser()).absolute()


def _without_numpy(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [
            {key: _without_numpy(own) for key, own in item.items()}
            if isinstance(item, dict)
            else _without_numpy(item)
            for item in value
        ]
    return value.tolist() if hasattr(value, "tolist") else value


def parameters(cls: type) -> Mapping[str, Parameter]:
    """The parameters that a block class declares."""
    return _declared(cls)


@functools.cache
def _declared(cls: type) -> Mapping[str, Parameter]:
    hints = typing.get_type_hints(cls)
    declared = {}
    for field in dataclasses.fields(cls):
        kind = hints[field.name]
        options = typing.get_args(kind)
        is_union = typing.get_origin(kind) in (types.UnionType, typing.Union)
        optional = is_union and type(None) in options
        if optional and len(options) == 2:
            kind = next(option for option in options if option is not type(None))
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        declared[field.name] = Parameter(field.name, kind, optional, default, **field.metadata)
    return declared
