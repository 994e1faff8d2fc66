"""Write the parts of the manual that come from the code: python docs/generate.py

These are api.md, blocks.md, and the code under each <!-- file PATH --> line of a page.
"""

import functools
import importlib
import inspect
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent
PACKAGES = ("beamtrack", "beamtrack.policy", "beamtrack.learning", "beamtrack.messages")
OPENING = """\
# API reference

This page is made from the docstrings by `python docs/generate.py`, and `help` shows the same text.
[From Python](python.md) and [extending](extending.md) teach how the parts fit together, and the
[glossary](glossary.md) explains the terms. The classes in `beamtrack.blocks` are in the
[block reference](blocks.md). Square brackets give an array's shape, as in [frames, states].
"""
# Methods that serve the runtime, and that users' code neither calls nor overrides.
INTERNAL = {
    "Flowgraph": {"check_inputs", "missing_inputs", "input_port", "process_of", "in_background"},
    "Policy": {"checked_decision"},
    "Port": {"misfit"},
}
_SHOWN_FILE = re.compile(r"(<!-- file (\S+) -->\n```\w+\n).*?(?=^```$)", re.DOTALL | re.MULTILINE)
_PROPERTIES = (property, functools.cached_property)
_ARGUMENT = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)


def _paragraphs(doc: str) -> Iterator[str]:
    """A docstring as Markdown: `name: meaning` lines become a list, and examples become code."""
    for paragraph in inspect.cleandoc(doc).split("\n\n"):
        text = textwrap.dedent(re.sub(r"\A(Args|Example):\n", "", paragraph))
        if one_line := re.fullmatch(r">>> (.*?)(?:  # doctest: .*)?", text):
            yield f"Example: `{one_line[1]}`"
        elif text.startswith(">>>") or paragraph.startswith("    "):
            yield f"```pycon\n{re.sub(r'  # doctest: .*', '', text)}\n```"
        elif _ARGUMENT.match(text):
            yield _ARGUMENT.sub(lambda m: "- `" + m[1].replace(", ", "`, `") + "`: ", text)
        else:
            yield text


def _call(name: str, function: Any) -> str:
    """The signature without annotations, whose text differs between versions of NumPy."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return name
    plain = [
        each.replace(annotation=each.empty) for each in found if not re.match("self$|_", each.name)
    ]
    return f"{name}{inspect.Signature(plain)}"


def public_members(home: type) -> Iterator[tuple[str, Any]]:
    """The methods and properties that the class itself defines."""
    for name, member in vars(home).items():
        is_code = inspect.isfunction(member) or isinstance(member, (classmethod, *_PROPERTIES))
        if is_code and name[0] != "_" and name not in INTERNAL.get(home.__name__, ()):
            yield name, member


def _members(home: type) -> Iterator[str]:
    """An override with no docstring is left out, since it does what its base class says."""
    for name, member in public_members(home):
        if member.__doc__:
            title = name if isinstance(member, _PROPERTIES) else _call(name, getattr(home, name))
            text = textwrap.indent("\n\n".join(_paragraphs(member.__doc__)), "  ")
            yield f"- **`{title}`** {text.lstrip()}"


def _entry(name: str, thing: Any, public: set[Any]) -> Iterator[str]:
    call = textwrap.fill(_call(name, thing), 96, break_on_hyphens=False)
    bases = [base.__name__ for base in getattr(thing, "__mro__", ())[1:] if base in public]
    summary, *rest = _paragraphs(thing.__doc__)
    yield f"### {name}\n\n`{call}`" + (f" extends `{bases[0]}`" if bases else "") + f"\\\n{summary}"
    yield from rest
    if inspect.isclass(thing) and (members := list(_members(thing))):
        yield "\n".join(members)


def api() -> str:
    shown_as: dict[Any, str] = {}
    sections, contents = [], ["| package | names |", "| --- | --- |"]
    modules = [importlib.import_module(package) for package in PACKAGES]
    public = {getattr(module, name) for module in modules for name in module.__all__}
    for module in modules:
        sections.append(f"## {module.__name__}")
        links = []
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            thing = getattr(module, name)
            if thing not in shown_as:
                shown_as[thing] = name
                sections += _entry(name, thing, public)
            links.append(f"[`{name}`](#{shown_as[thing].lower()})")
        contents.append(f"| `{module.__name__}` | {', '.join(links)} |")
    return "\n\n".join([OPENING.rstrip(), "\n".join(contents), *sections]) + "\n"


def with_files_shown(text: str) -> str:
    return _SHOWN_FILE.sub(lambda m: m[1] + (DOCS.parent / m[2]).read_text("utf-8"), text)


if __name__ == "__main__":
    (DOCS / "api.md").write_text(api(), "utf-8")
    command = [sys.executable, "-m", "beamtrack", "list", "--markdown"]
    (DOCS / "blocks.md").write_bytes(subprocess.check_output(command))
    for page in DOCS.glob("*.md"):
        page.write_text(with_files_shown(page.read_text("utf-8")), "utf-8")
