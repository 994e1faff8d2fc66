"""Arguments and output that several commands share."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from beamtrack.support.errors import InputError

FlowgraphName = Annotated[
    str, typer.Argument(metavar="FLOWGRAPH", help="A YAML file, or a name from `beamtrack list`.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a variable or a block.parameter."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the results in this folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are there.")]
SnrDb = Annotated[float, typer.Option(help="SNR_BA in dB.")]
RhoDb = Annotated[float, typer.Option(help="Misaligned over aligned SNR, in dB.")]
Symbols = Annotated[int, typer.Option(help="Symbols in a beacon.")]


def parse_settings(settings: Sequence[str] | None) -> dict[str, str]:
    pairs = [setting.partition("=") for setting in settings or ()]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"--set {name}: write NAME=VALUE")
    return {name.strip(): value for name, _, value in pairs}


def print_json(document: Any) -> None:
    from beamtrack.support.files import as_json

    sys.stdout.buffer.write(as_json(document))
    sys.stdout.flush()


def check_new(file: Path, overwrite: bool) -> None:
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists; choose another name, or give --overwrite")
    if not file.absolute().parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")


def write_new(file: Path, content: bytes | str, overwrite: bool, as_json: bool) -> None:
    from beamtrack.support.files import write_whole

    check_new(file, overwrite)
    write_whole(file, content)
    if as_json:
        print_json({"file": str(file)})
    else:
        print(f"wrote {file}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 120, 13 * len(header))
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), title=title, title_justify="left")
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console.print(table)
