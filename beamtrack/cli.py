"""The `beamtrack` command. Each module of `commands` has a function `command`."""

import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

import beamtrack.commands
from beamtrack.support.errors import InputError, RunError

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130


class _Stderr(logging.Handler):
    """Looks sys.stderr up each time, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamtrack {beamtrack.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Millimetre-wave beam training and tracking. Try: beamtrack run highway"""


def application(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    modules = pkgutil.iter_modules(beamtrack.commands.__path__)
    names = [module.name.replace("_", "-") for module in modules if module.name[0] != "_"]
    for name in arguments[:1] if set(arguments[:1]) & set(names) else names:
        module = importlib.import_module("beamtrack.commands." + name.replace("-", "_"))
        app.command(name)(module.command)
    return app


def main() -> None:
    # Our arrays are small: more BLAS threads only fight the other processes for cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A terminal that lacks Γ or ρ should still get the rest.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s", handlers=[_Stderr()])
    logging.getLogger("beamtrack").setLevel(logging.INFO)
    try:
        application(sys.argv[1:])(prog_name="beamtrack")
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
