"""beamtrack solve"""

import math
from typing import Annotated

import typer

from beamtrack.commands import _options as options
from beamtrack.support.errors import InputError, unknown

ACTIONS = ("prefix", "all")


def command(
    belief: Annotated[str, typer.Option(metavar="P1,P2,...", help="The probability of each beam.")],
    slots: Annotated[int, typer.Option(help="Slots in a frame.", min=1, max=200)] = 50,
    snr_db: options.SnrDb = 20.0,
    rho_db: options.RhoDb = -10.2,
    symbols: options.Symbols = 64,
    actions: Annotated[
        str, typer.Option(help="prefix scans the likeliest beams; all tries every set.")
    ] = "prefix",
    as_json: options.Json = False,
) -> None:
    """Solve one frame with PBVI: a belief's value over SE_BA, and the first action."""
    if actions.lower() not in ACTIONS:
        raise InputError(f"--actions: {unknown('choice', actions, ACTIONS)}")
    probabilities = _parse_belief(belief)

    import numpy as np

    from beamtrack.blocks._link import LinkBlock
    from beamtrack.phy.threshold import link_thresholds
    from beamtrack.policy.pbvi import ranks_that_matter
    from beamtrack.policy.solver import solve

    weights = np.array(probabilities) / sum(probabilities)
    ranks = ranks_that_matter(len(weights), slots)
    link = LinkBlock(snr_db=snr_db, rho_db=rho_db, symbols=symbols).plain_link(ranks)
    root = np.sort(weights)[::-1][:ranks]
    solution = solve(link_thresholds(link), slots, all_sets=actions.lower() == "all", root=root)
    value, scan = solution.best(weights)
    action, beams = ("scan", scan) if scan else ("send", [int(weights.argmax())])
    if as_json:
        options.print_json({"value": value, "action": action, "beams": beams})
    else:
        print(f"value {value:.6f} of SE_BA; first {action}: beams {beams}, counted from 0")


def _parse_belief(text: str) -> list[float]:
    try:
        probabilities = [float(part) for part in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"--belief takes numbers such as 0.5,0.3,0.2: {error}") from error
    if not all(math.isfinite(p) and p >= 0 for p in probabilities):
        raise InputError("--belief takes probabilities, none of them negative")
    if abs(sum(probabilities) - 1) > 0.011:
        raise InputError(f"--belief must sum to 1, not {sum(probabilities):g}")
    return probabilities
