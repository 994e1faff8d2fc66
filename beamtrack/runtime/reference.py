"""Block declarations as a description, as Markdown, and as a JSON Schema for flowgraphs."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.document import FORMAT_VERSION, TAKES
from beamtrack.runtime.loader import PLACEMENT, PROCESS, RESTARTS
from beamtrack.runtime.network import Network, Station
from beamtrack.runtime.params import REQUIRED, Parameter, parameters
from beamtrack.support.markdown import markdown_table

_VARIABLE = {"type": "string", "pattern": r"^\$\{[^{}]+\}$"}
_END = r"[^\s.,>]+(\.[^\s.,>]+)?"
_STEP = rf"{_END}(\s*,\s*{_END})*"
PORT_COLUMNS = ("port", "carries", "meaning")
PARAMETER_COLUMNS = ("parameter", "default", "takes", "meaning")
_SHORT_TAKES = {
    "a whole number": "integer",
    "a number": "number",
    "a path": "path",
    "true or false": "boolean",
    " from 0 to 9.22337e+18": " ≥0",
    " from ": " ",
    " at least ": " ≥",
}


def describe(block: type[Block]) -> dict[str, Any]:
    """A block's doc, and rows under PORT_COLUMNS and PARAMETER_COLUMNS."""
    doc = inspect.cleandoc(block.__doc__ or "")
    sides = (("in", block.inputs), ("out", block.outputs))
    return {
        "summary": doc.partition("\n")[0],
        "doc": doc,
        "ports": [_port_row(f"{side}: {n}", p) for side, ports in sides for n, p in ports.items()],
        "parameters": [_parameter_row(parameter) for parameter in parameters(block).values()],
    }


def _port_row(name: str, port: Port) -> tuple[str, ...]:
    flags = [flag for flag in ("setup", "optional", "spooled") if getattr(port, flag)]
    flags += [" or ".join(port.kinds)] * bool(port.kinds)
    return name, port.type.__name__ + (f" ({', '.join(flags)})" if flags else ""), port.doc


def _parameter_row(parameter: Parameter) -> tuple[str, ...]:
    default = parameter.default
    shown = "required" if default is REQUIRED else msgspec.json.encode(default).decode().strip('"')
    choices = [*parameter.choices, *["module:Class"] * bool(parameter.plugins)]
    takes = ", ".join(choices) or f"{parameter.kind_name} {parameter.range_text}".strip()
    return parameter.name, shown, takes, parameter.doc


def as_markdown(blocks: Mapping[str, type[Block]]) -> str:
    """Ports and parameters that an earlier block has too are named rather than repeated."""
    parts = [
        "# Block reference",
        "`beamtrack list --markdown` writes this page from the blocks' own declarations. "
        "`beamtrack list NAME` shows one block whole.",
        ", ".join(f"[{name}](#{name})" for name in blocks),
    ]
    first_with: dict[tuple[str, ...], str] = {}
    for name, block in blocks.items():
        facts = describe(block)
        homes: dict[str, list[tuple[str, ...]]] = {}
        for row in (*facts["ports"], *facts["parameters"]):
            homes.setdefault(first_with.setdefault(row, name), []).append(row)
        shared = {like: rows for like, rows in homes.items() if like != name and len(rows) > 2}
        parts += [f"## {name}", facts["doc"]]
        for columns, key in ((PORT_COLUMNS, "ports"), (PARAMETER_COLUMNS, "parameters")):
            rows = [_in_a_table(row) for row in facts[key] if first_with[row] not in shared]
            parts += [markdown_table(columns, rows)] * bool(rows)
        for like, same in shared.items():
            names = ", ".join(f"`{row[0].replace(': ', ':')}`" for row in same)
            parts.append(f"As in [{like}](#{like}): {names}.")
    return "\n\n".join(parts) + "\n"


def _in_a_table(row: tuple[str, ...]) -> list[str]:
    entries = [entry.replace("|", r"\|") for entry in row]
    if len(row) == len(PARAMETER_COLUMNS):
        for words, short in _SHORT_TAKES.items():
            entries[2] = entries[2].replace(words, short)
    return entries


def _in_draft_7(schema: dict[str, Any]) -> dict[str, Any]:
    """Editors read draft 7 best, which spells a tuple's items differently."""
    if "prefixItems" in schema:
        schema["items"] = [_in_draft_7(item) for item in schema.pop("prefixItems")]
    elif isinstance(schema.get("items"), dict):
        _in_draft_7(schema["items"])
    return schema


def _value_schema(parameter: Parameter) -> dict[str, Any]:
    value = _in_draft_7(msgspec.json.schema(str if parameter.kind is Path else parameter.kind))
    limits = {"minimum": parameter.low, "maximum": parameter.high}
    value |= {key: limit for key, limit in limits.items() if limit is not None}
    forms = [{"enum": list(parameter.choices)} if parameter.choices else value, _VARIABLE]
    forms += [{"type": "string"}] * bool(parameter.plugins)
    forms += [{"type": "null"}] * parameter.optional
    schema = {"description": parameter.doc, "anyOf": forms}
    return schema if parameter.default is REQUIRED else {**schema, "default": parameter.default}


def _closed(properties: dict[str, Any], required: list[str]) -> dict[str, Any]:
    rules = {"required": required, "additionalProperties": False}
    return {"type": "object", "properties": properties, **rules}


def json_schema(blocks: Mapping[str, type[Block]]) -> dict[str, Any]:
    cases = []
    for name, block in blocks.items():
        declared = [PROCESS, RESTARTS, *parameters(block).values()]
        properties = {p.name: _value_schema(p) for p in declared}
        properties["type"] = {"description": describe(block)["summary"]}
        names = {"type": "array", "items": {"enum": [p.name for p in declared]}}
        properties.setdefault(TAKES, {**names, "description": "Set from variables so named."})
        case = {"properties": {"type": {"const": name}}, "required": ["type"]}
        cases.append({"if": case, "then": _closed(properties, [])})
    station = _closed({name: {} for name in Station.__struct_fields__}, ["address"])
    network: dict[str, Any] = {name: {} for name in Network.__struct_fields__}
    network["stations"] = {"type": "object", "additionalProperties": station}
    entry = {
        "type": "object",
        "properties": {"type": {"anyOf": [{"enum": list(blocks)}, {"type": "string"}]}},
        "allOf": cases,
    }
    connection = {"type": "string", "pattern": rf"^{_STEP}(\s*->\s*{_STEP})+$"}
    words = {"type": ["array", "string"], "items": {"type": "string"}}
    sections = {
        "version": {"const": FORMAT_VERSION},
        "extends": {"type": "string", "description": "A bundled flowgraph or a file."},
        "description": {"type": "string"},
        "remove": {**words, "description": "Inherited blocks and connections to take out."},
        "rename": {"type": "object", "additionalProperties": {"type": "string"}},
        "setup": {**words, "description": "Blocks that feed the set-up inputs, by port name."},
        "insert": {"type": "array", "items": connection, "description": "from -> new -> to"},
        "variables": {"type": "object", "description": "Used as ${name}; changed by --set."},
        "placement": _value_schema(PLACEMENT),
        "network": _closed(network, ["stations"]),
        "blocks": {"type": "object", "additionalProperties": entry},
        "connections": {"type": "array", "items": connection},
    }
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "beamtrack flowgraph"}
    typed = {"additionalProperties": {"required": ["type"]}}
    whole = {"required": ["version", "blocks"], "properties": {"blocks": typed}}
    return {**head, **_closed(sections, []), "if": {"required": ["extends"]}, "else": whole}
