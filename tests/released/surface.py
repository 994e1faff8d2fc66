"""The public surface as plain values. Each release's `surface.json` is what this gave for it."""

import inspect

import msgspec
import typer.main

import beamtrack
from beamtrack import blocks, learning, messages, policy
from beamtrack.cli import application
from beamtrack.engine.catalog import bundled, outline
from beamtrack.runtime.block_types import types_in
from beamtrack.runtime.params import REQUIRED, parameters


def arguments(function):
    return [
        [each.name, each.kind.name, each.default is each.empty]
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def public():
    """What the packages list, and what the manual imports from deeper modules."""
    from beamtrack.engine.environment import BeamTracking
    from beamtrack.learning.drvae import DrVae
    from beamtrack.learning.log import read_feedback_log
    from beamtrack.phy.link import Link, plain_beams
    from beamtrack.phy.nr.waveform import Cell
    from beamtrack.policy.base import Scan

    deeper = BeamTracking, DrVae, read_feedback_log, Link, plain_beams, Cell, Scan
    named = {value.__name__: value for value in deeper}
    for prefix, package in (("", beamtrack), ("policy.", policy), ("learning.", learning)):
        named |= {prefix + name: getattr(package, name) for name in package.__all__}
    return named


def callables():
    for name, value in public().items():
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value) and not issubclass(value, Exception):
            for member, method in inspect.getmembers(value, inspect.isfunction):
                is_ours = method.__module__.startswith("beamtrack")
                if member == "__init__" or (is_ours and not member.startswith("_")):
                    yield f"{name}.{member}", method


def block_surface(target):
    block = getattr(blocks, target.partition(":")[2])
    sides = {"in": block.inputs, "out": block.outputs}
    declared = parameters(block).values()
    return {
        "parameters": [name for name, *_ in arguments(block)],
        "ports": [
            f"{side} {name}: {port.type.__name__}"
            for side, ports in sides.items()
            for name, port in ports.items()
        ],
        "defaults": [f"{p.name}={p.default!r}" for p in declared if p.default is not REQUIRED],
        "choices": [f"{p.name}={choice}" for p in declared for choice in p.choices],
    }


def surface():
    commands = typer.main.get_command(application([])).commands
    return {
        "names": list(public()),
        "callables": {name: arguments(function) for name, function in callables()},
        "messages": {
            name: [[f.name, f.required] for f in msgspec.structs.fields(getattr(messages, name))]
            for name in messages.__all__
        },
        "blocks": {name: block_surface(cls) for name, cls in types_in("beamtrack.blocks").items()},
        "flags": {
            name: [flag for each in command.params for flag in each.opts if flag[0] == "-"]
            for name, command in commands.items()
        },
        "variables": {
            name: [f"{key}={value.plain()!r}" for key, value in outline(name).variables.items()]
            for name in bundled()
        },
    }
