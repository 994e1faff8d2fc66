"""beamtrack threshold"""

from typing import Annotated

import typer

from beamtrack.commands import _options as options

MAX_BEAMS = 4096


def command(
    snr_db: options.SnrDb = 20.0,
    rho_db: options.RhoDb = -10.2,
    symbols: options.Symbols = 64,
    beams: Annotated[int, typer.Option(help="Beams in the scan.", min=1, max=MAX_BEAMS)] = 1,
    as_json: options.Json = False,
) -> None:
    """Show the threshold that makes p_fa = p_md, and the feedback's probabilities."""
    from beamtrack.blocks._link import LinkBlock
    from beamtrack.phy.threshold import link_thresholds

    link = LinkBlock(snr_db=snr_db, rho_db=rho_db, symbols=symbols).plain_link(beams)
    figures = {name: float(values[-1]) for name, values in link_thresholds(link)._asdict().items()}
    if as_json:
        options.print_json(figures)
    else:
        options.print_table(("", ""), [(name, f"{value:.9g}") for name, value in figures.items()])
