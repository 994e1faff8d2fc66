"""Columns in the units that their header, or the user, gives them."""

import numpy as np

from beamtrack.readers.entries import unit_of
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError


def take_units(table: Table) -> None:
    """Turn a role with a unit, such as time_ms, into the plain role and its columns' unit."""
    for role in list(table.named):
        if "_" in role and (unit := unit_of(role)):
            columns = table.named.pop(role)
            table.named.setdefault(role.rpartition("_")[0], []).extend(columns)
            for column in columns:
                table.units[column] = unit


def finite(table: Table, column: int) -> np.ndarray:
    values = table.numbers([column])
    table.refuse(np.isinf(values), [column], "is not finite; correct it or leave it empty")
    return values[:, 0]


def scaled(table: Table, column: int, factors: dict[str, float]) -> np.ndarray:
    unit = table.units[column]
    if unit not in factors:
        raise InputError(
            f"{table.source}, {table.describe(column)}: its unit is {unit!r}; "
            f"convert it to one of {', '.join(filter(None, factors))}"
        )
    return finite(table, column) * factors[unit]
