"""A table of wholesale prices: `time,price`."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from feederd.inputs.header import Columns
from feederd.inputs.intervals import find_ends, find_interval, find_steps, place_repeats
from feederd.inputs.numbers import NumberReader, Range
from feederd.inputs.problems import Problems
from feederd.inputs.table import Table
from feederd.inputs.text import MIB
from feederd.inputs.timestamps import read_instants
from feederd.model.arrays import Floats, Ints
from feederd.model.days import format_utc, to_datetime
from feederd.model.errors import InputError
from feederd.model.wholesale import WholesalePrices

MAX_WHOLESALE_BYTES = 256 * MIB
MAX_WHOLESALE_ROWS = 2_000_000
MAX_PRICE_PER_KWH = 1e6
_KWH_PER_UNIT = {"price": 1, "price_per_kwh": 1, "price_per_mwh": 1000}
_COLUMNS = Columns(required=("time",), either=tuple(_KWH_PER_UNIT))


def read_wholesale(path: Path, zone: ZoneInfo, notes: list[str] | None = None) -> WholesalePrices:
    """Read prices, or raise InputError with every problem. What was assumed is added to `notes`."""
    problems = Problems()
    with problems.collect():
        table = Table(path, _COLUMNS, problems, MAX_WHOLESALE_BYTES)
        rows, times, price = _read_rows(table)
        instants = read_instants(times, zone)
        for at, cause in instants.faults.items():
            problems.add(table.file, int(rows[at]), f"time: {cause}")
    problems.raise_any()

    repeats = place_repeats(instants.earlier_s, instants.later_s != instants.earlier_s, price)
    cause = (
        f"time: this is ambiguous, as the hour happens twice in {zone.key} and the rows are not in order "
        "of time; add the UTC offset"
    )
    problems.add_each(table.file, np.flatnonzero(repeats.undecided), lambda at: (int(rows[at]), cause))
    problems.raise_any()
    start_s = np.where(repeats.later, instants.later_s, instants.earlier_s)
    start_s, price = _merge_duplicates(table, rows, start_s, price)
    problems.raise_any()

    if notes is not None:
        notes += table.notes + [f"{table.file}: {note}" for note in instants.notes]
    known = ~np.isnan(price)
    return WholesalePrices(start_s[known], _find_price_ends(table.file, start_s)[known], price[known])


def _read_rows(table: Table) -> tuple[Ints, list[str], Floats]:
    """Each row's line, time and price per kWh. An empty price is NaN."""
    column, *others = (name for name in _KWH_PER_UNIT if name in table.positions)
    if others:
        cause = f"expected one column of prices, got {column!r} and {others[0]!r}"
        raise InputError.at(table.file, cause, table.header.row)
    highest = MAX_PRICE_PER_KWH * _KWH_PER_UNIT[column]
    numbers = NumberReader(table)
    rows: list[Ints] = []
    times: list[str] = []
    prices: list[Floats] = []
    for block in table.blocks():
        rows.append(block.rows)
        times += block.cells["time"]
        prices.append(numbers.read(block, column, Range(-highest, highest)))
        if len(times) > MAX_WHOLESALE_ROWS:
            raise InputError.at(table.file, f"the file is over the limit of {MAX_WHOLESALE_ROWS:,} rows")
    numbers.finish()
    if not table.problems and all(np.isnan(each).all() for each in prices):
        raise InputError.at(table.file, "expected rows of prices, got none")
    price = np.concatenate([np.empty(0), *prices]) / _KWH_PER_UNIT[column]
    return np.concatenate([np.empty(0, np.int64), *rows]), times, price


def _merge_duplicates(table: Table, rows: Ints, start_s: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Sort by time and keep the first price given for each. One that differs from it is a problem."""
    order = np.lexsort((np.isnan(price), start_s))
    rows, start_s, price = rows[order], start_s[order], price[order]
    distinct_s, firsts, slot = np.unique(start_s, return_index=True, return_inverse=True)

    def describe(at: int) -> tuple[int, str]:
        when = format_utc(to_datetime(start_s[at]))
        return int(
            rows[at]
        ), f"conflicting duplicate: {when} has another price on row {rows[firsts[slot[at]]]}"

    table.problems.add_each(table.file, np.flatnonzero(np.abs(price - price[firsts][slot]) > 0), describe)
    return distinct_s, price[firsts]


def _find_price_ends(file: str, start_s: Floats) -> Floats:
    """Unlike a reading, a price may hold for longer than an hour: a day or a month, say."""
    if len(start_s) < 2:
        raise InputError.at(file, "cannot tell the interval: expected at least two times, got one")
    steps = find_steps(start_s)
    lengths, counts = np.unique(steps, return_counts=True)
    return find_ends(start_s, find_interval(steps) or float(lengths[counts.argmax()]))
