"""beamtrack doctor"""

import sys
from typing import Annotated

import typer

from beamtrack.commands import _options as options


def command(
    compiles: Annotated[
        bool, typer.Option("--compile", help="Then compile all code, so that no run waits for it.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Try torch, ZeroMQ, Sionna, LLVM, DeepMIMO and Graphviz, and say what to install.

    Exits with 1 if torch or ZeroMQ fails. The others are optional.
    """
    from beamtrack.cli import EXIT_FAILED
    from beamtrack.commands._probes import TITLES, examine

    findings = examine()
    healthy = all(finding.ok for finding in findings if finding.required)
    if as_json:
        checks = [finding._asdict() for finding in findings]
        options.print_json({"ok": healthy, "checks": checks, "format_version": 1})
    else:
        # Not a table, which would fold the commands that are to be copied.
        for name, ok, required, needed_for, detail in findings:
            state = "ok" if ok else "FAILED" if required else "unusable"
            print(f"{TITLES[name]:10}{state:10}{detail}" + ("" if ok else f"  (for {needed_for})"))
    if not healthy:
        raise typer.Exit(EXIT_FAILED)
    if compiles:
        from beamtrack.commands._compile import compile_all

        compile_all(lambda line: print(line, file=sys.stderr))
