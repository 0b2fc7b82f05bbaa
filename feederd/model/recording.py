"""Meter history, as read from users' files."""

from dataclasses import dataclass

from feederd.model.arrays import Floats


@dataclass(frozen=True)
class Series:
    """Mean power over sorted, half-open intervals that never overlap. A gap is simply not covered.

    `appliance` is None for the home's total, which includes its appliances. Export is negative.
    An optional column is None when the file has no value for it, and NaN where single values are missing.
    """

    home: str
    appliance: str | None
    start_s: Floats
    end_s: Floats
    kw: Floats
    kvar: Floats | None = None
    volts: Floats | None = None
    state: Floats | None = None


@dataclass(frozen=True)
class Recording:
    """At least one series, and `notes` on what was assumed or missing, for the user to read."""

    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()

    @property
    def start_s(self) -> float:
        return min(float(series.start_s[0]) for series in self.series)

    @property
    def end_s(self) -> float:
        return max(float(series.end_s[-1]) for series in self.series)
