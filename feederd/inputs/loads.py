"""The loads file of `feederd flow`: what each home draws at one instant."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from feederd.inputs.header import Columns
from feederd.inputs.names import HomeNames
from feederd.inputs.numbers import NumberReader, Range
from feederd.inputs.problems import Problems
from feederd.inputs.table import Table
from feederd.inputs.text import MIB
from feederd.model.arrays import Floats
from feederd.model.reading import fill_kvar

MAX_LOADS_BYTES = 64 * MIB
_POWER_FACTOR = 0.95
_COLUMNS = Columns(required=("home", "kw"), optional=("kvar",))
_POWER = Range(-1e6, 1e6)


def read_loads(path: Path, homes: Sequence[str]) -> tuple[Floats, Floats]:
    """Return kW and kvar in the order of `homes`. A home that the file does not list draws nothing."""
    problems = Problems()
    names = HomeNames(homes)
    position = {home: at for at, home in enumerate(homes)}
    first_row: dict[str, int] = {}
    kw, kvar = np.zeros(len(homes)), np.zeros(len(homes))
    with problems.collect():
        table = Table(path, _COLUMNS, problems, MAX_LOADS_BYTES)
        numbers = NumberReader(table)
        for block in table.blocks():
            block_kw = numbers.read(block, "kw", _POWER, needed=True)
            block_kvar = numbers.read(block, "kvar", _POWER)
            for at, row in enumerate(block.rows.tolist()):
                try:
                    home = names.parse(block.cells["home"][at])
                except ValueError as error:
                    problems.add(table.file, row, f"home: {error}")
                    continue
                if first_row.setdefault(home, row) != row:
                    problems.add(table.file, row, f"home: {home!r} is already on row {first_row[home]}")
                kw[position[home]], kvar[position[home]] = block_kw[at], block_kvar[at]
        numbers.finish()
    problems.raise_any()
    return kw, fill_kvar(kw, kvar, _POWER_FACTOR)
