"""Merging one series' rows, from any number of files, into intervals of mean power."""

from collections.abc import Sequence

import numpy as np

from feederd.inputs.intervals import MAX_INTERVAL_S, SHORT_RUN, find_ends, find_interval, find_steps
from feederd.inputs.problems import Problems
from feederd.inputs.readings_file import MAX_KW, Rows, SeriesKey, spell_series
from feederd.model.arrays import Floats, Ints
from feederd.model.days import format_utc, to_datetime
from feederd.model.recording import Series

# Converting kWh to kW leaves a rounding error, which is no conflict.
_SAME = 1e-9


class SeriesBuilder:
    """`usual_s` is the other series' interval, for one with too few readings to show its own."""

    def __init__(self, problems: Problems) -> None:
        self.duplicates = 0
        self._problems = problems
        self._last: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def build(self, key: SeriesKey, parts: Sequence[Rows], usual_s: float | None) -> Series | None:
        """Return None if the series has no value, or a problem that leaves it without an interval."""
        rows = _Merged(parts)
        if not len(rows.start_s):
            return None
        first = np.diff(rows.start_s, prepend=np.nan) != 0
        slot = np.cumsum(first) - 1
        times = self._find_intervals(key, rows, rows.start_s[first], usual_s)
        if times is None:
            return None
        start_s, end_s = times
        self.duplicates += len(slot) - len(start_s)

        kw = rows.column("kw")
        if (kwh := rows.column("kwh")) is not None:
            from_energy = kwh * (3600 / (end_s - start_s))[slot]
            kw = from_energy if kw is None else np.where(np.isnan(kw), from_energy, kw)
            for at in np.flatnonzero(np.abs(from_energy) > MAX_KW)[:1]:
                cause = f"kwh: expected at most {MAX_KW:,g} kW, got {from_energy[at]:,.0f} kW in its interval"
                self._problems.add(*rows.place(at), cause)
        columns = {"kw": kw} | {name: rows.column(name) for name in ("kvar", "volts", "state")}
        given = {name: values for name, values in columns.items() if values is not None}
        if not first.all():
            given = self._drop_duplicates(key, rows, given, slot)

        known = ~np.isnan(given["kw"])
        if not known.any():
            return None
        if not known.all():
            start_s, end_s = start_s[known], end_s[known]
            given = {name: values[known] for name, values in given.items()}
        given = {name: values for name, values in given.items() if not np.isnan(values).all()}
        return Series(key[0], key[1], start_s, end_s, **given)

    def _find_intervals(
        self, key: SeriesKey, rows: "_Merged", start_s: Floats, usual_s: float | None
    ) -> tuple[Floats, Floats] | None:
        # Most series have the same times as the one before, and then share its arrays.
        if np.array_equal(start_s, self._last[0]):
            return self._last
        steps = find_steps(start_s)
        interval_s = find_interval(steps)
        if len(steps) < SHORT_RUN and usual_s and (interval_s is None or interval_s % usual_s == 0):
            interval_s = usual_s
        if interval_s is None:
            got = f"{steps.min() / 60:,g} minutes or more" if len(steps) else "only one reading"
            expected = f"readings at most {MAX_INTERVAL_S / 60:g} minutes apart"
            cause = f"cannot tell the interval of {spell_series(key)}: expected {expected}, got {got}"
            self._problems.add(*rows.place(0), cause)
            return None
        self._last = start_s, find_ends(start_s, interval_s)
        return self._last

    def _drop_duplicates(
        self, key: SeriesKey, rows: "_Merged", columns: dict[str, Floats], slot: Ints
    ) -> dict[str, Floats]:
        """Keep the first value given for each time, and report the rows that differ from it."""
        kept: dict[str, Floats] = {}
        reported = np.zeros(len(slot), dtype=bool)
        for name, values in columns.items():
            given = np.flatnonzero(~np.isnan(values))
            slots, firsts = np.unique(slot[given], return_index=True)
            source = np.searchsorted(slot, np.arange(slot[-1] + 1))
            source[slots] = given[firsts]
            kept[name] = values[source]
            differs = (np.abs(values - kept[name][slot]) > _SAME) & ~reported
            reported |= differs
            self._report_conflicts(key, rows, name, values, np.flatnonzero(differs), source[slot])
        return kept

    def _report_conflicts(
        self, key: SeriesKey, rows: "_Merged", name: str, values: Floats, conflicts: Ints, source: Ints
    ) -> None:
        def describe(at: int) -> tuple[int, str]:
            (file, line), (other_file, other_line) = rows.place(at), rows.place(source[at])
            other = f"row {other_line}" + ("" if other_file == file else f" of {other_file}")
            when = format_utc(to_datetime(rows.start_s[at]))
            return line, (
                f"conflicting duplicate: {spell_series(key)} at {when} has {name} {values[at]:.10g} here "
                f"but {values[source[at]]:.10g} on {other}"
            )

        owners = rows.part_of(conflicts)
        for part in np.unique(owners):
            self._problems.add_each(rows.parts[part].file, conflicts[owners == part], describe)


class _Merged:
    """Rows of several files in order of time; those with the same time stay in the files' order."""

    def __init__(self, parts: Sequence[Rows]) -> None:
        self.parts = parts
        start_s = np.concatenate([part.start_s for part in parts])
        self._order = np.argsort(start_s, kind="stable")
        self._offsets = np.cumsum([0] + [len(part.lines) for part in parts])
        self.start_s = start_s[self._order]

    def column(self, name: str) -> Floats | None:
        if not any(name in part.columns for part in self.parts):
            return None
        pieces = [part.columns.get(name, np.full(len(part.lines), np.nan)) for part in self.parts]
        return np.concatenate(pieces)[self._order]

    def part_of(self, positions: Ints) -> Ints:
        return np.searchsorted(self._offsets, self._order[positions], side="right") - 1

    def place(self, position: int) -> tuple[str, int]:
        """The file and line of a row."""
        part = int(self.part_of(np.array([position]))[0])
        line = self.parts[part].lines[self._order[position] - self._offsets[part]]
        return self.parts[part].file, int(line)
