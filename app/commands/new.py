"""beamtrack new"""

from pathlib import Path
from typing import Annotated

import typer

from beamtrack.commands import _options as options
from beamtrack.support.errors import InputError, unknown


def command(
    name: Annotated[str, typer.Argument(help="A bundled flowgraph.")],
    file: Annotated[Path, typer.Argument(help="The YAML file to write.")],
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Copy a bundled flowgraph to edit."""
    from beamtrack.studies.catalog import bundled
    from beamtrack.support.files import write_whole

    if name.lower() not in bundled():
        raise InputError(unknown("flowgraph", name, bundled()))
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists; choose another name, or give --overwrite")
    if not file.absolute().parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    write_whole(file, bundled()[name.lower()].read_bytes())
    if as_json:
        options.print_json({"file": str(file)})
    else:
        print(f"wrote {file}")
