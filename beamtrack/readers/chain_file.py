"""A Markov chain of beam states, from a user's file."""

import logging
from pathlib import Path

import numpy as np

from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)


def read_chain(path: Path) -> np.ndarray:
    """Transition probabilities [S, S+1], with the exit last and rows that sum to 1."""
    table = read_table(path, roles=("states", "exit"))
    columns = _probability_columns(table)
    # An empty entry is a zero, which the row's sum then confirms.
    chain = np.nan_to_num(table.numbers(columns), nan=0.0, posinf=np.inf)
    table.refuse((chain < 0) | (chain > 1 + 1e-6), columns, "is no probability; give 0 to 1")
    if len(chain) == len(columns) > 1 and chain[-1, -1] == 1 and not chain[-1, :-1].any():
        chain = chain[:-1]  # the exit, written as an absorbing state
    if len(columns) != len(chain) + 1:
        raise InputError(
            f"{path}: {len(chain)} row(s) need {len(chain) + 1} columns, one for each state and "
            f"the exit last, but there are {len(columns)}"
        )
    for state, row in enumerate(chain):
        if abs(row.sum() - 1) > _rounding(row):
            raise InputError(
                f"{table.place(state)}: the row of state {state} sums to {row.sum():.6g}; "
                "make it sum to 1"
            )
    sums = chain.sum(axis=1, keepdims=True)
    chain = chain / sums

    moves = chain[:, :-1] > 0
    visited = _reachable(moves, np.arange(len(chain)) == 0)
    trapped = np.flatnonzero(visited & ~_reachable(moves.T, chain[:, -1] > 0))
    if trapped.size:
        raise InputError(
            f"{table.place(trapped[0])}: a UE that reaches state {trapped[0]} never exits; give "
            "it, or a state that it leads to, an exit probability in the last column"
        )
    notes = [f"{len(chain)} states, with the exit from {table.describe(columns[-1])}"]
    if (off := abs(sums - 1).max()) > 1e-6:
        notes.append(f"rows scaled to sum to 1, by up to {off:.2g}")
    log.info("%s: %s", Path(table.source).name, "; ".join(notes + table.left_out(columns)))
    if not visited.all():
        log.warning(
            "%s: %d of %d states, first state %d, cannot be reached from state 0, where every "
            "pass starts. Put the state in which UEs enter coverage first.",
            *(Path(table.source).name, np.sum(~visited), len(chain), visited.argmin()),
        )
    return chain


def _probability_columns(table: Table) -> list[int]:
    columns, exit_ = table.need_numbers(), table.column("exit")
    if table.named:
        columns = table.named.get("states") or [c for c in columns if c != exit_]
        return columns if exit_ is None else [*columns, exit_]
    rows, first = len(table.values), table.values[:, columns[0]]
    # State numbers may start anywhere. Past 1 they cannot be probabilities.
    numbered = float(first[0]).is_integer() and np.all(first == first[0] + np.arange(rows))
    if numbered and (len(columns) == rows + 2 or first[-1] > 1):
        columns = columns[1:]
    # Sorting the columns would be wrong if the rows are in the same order, so neither is guessed.
    states = columns[:-1]
    if table.by_number(states) != states or any("exit" in table.names[c].lower() for c in states):
        raise InputError(
            f"{table.source}: the header is out of order; put rows and columns in the order of "
            "the states, and the exit in the last column, or name it, as in "
            + table.with_suffix("exit=COLUMN")
        )
    return columns


def _rounding(row: np.ndarray) -> float:
    """How far a row's sum may be from 1, given the decimals that it was written with."""
    decimals = next((n for n in range(7) if np.allclose(row, row.round(n), 0, 1e-7)), 7)
    return float(np.clip(np.count_nonzero(row) * 10.0**-decimals, 1e-3, 0.02)) + 1e-9


def _reachable(moves: np.ndarray, start: np.ndarray) -> np.ndarray:
    reached, new = start.copy(), start
    while new.any():
        new = moves[new].any(axis=0) & ~reached
        reached |= new
    return reached
