"""A home's charges for one local day, on a flat or time-of-use tariff."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.days import MINUTES_PER_DAY, day_bounds, minute_of_day, to_datetime
from feederd.model.money import ZERO, Entry, Item, to_cents
from feederd.model.settings import TariffSettings
from feederd.model.window import parse_window
from feederd.settlement.entries import to_quantity

# A reading stands until the home's next one, and no longer than this.
STANDS_FOR_S = 1800.0


@dataclass(frozen=True)
class DayPrices:
    """A local day cut into spans of one price. `edges_s` has one more entry than `import_per_kwh`."""

    day: date
    edges_s: Floats
    import_per_kwh: tuple[Decimal, ...]
    export_per_kwh: Decimal


@dataclass(frozen=True)
class Charges:
    energy: Entry
    export: Entry
    unmetered_minutes: float


def price_day(day: date, zone: ZoneInfo, tariff: TariffSettings) -> DayPrices:
    """Lay the tariff over the day by the wall clock. Where periods overlap, the first listed applies."""
    by_clock = np.full(MINUTES_PER_DAY, tariff.price_per_kwh, dtype=object)
    for period in reversed(tariff.periods):
        by_clock[parse_window(period.window).mask()] = period.price_per_kwh
    start, end = day_bounds(day, zone)
    minutes_s = np.arange(start.timestamp(), end.timestamp(), 60.0)
    prices = by_clock[[minute_of_day(to_datetime(time_s), zone) for time_s in minutes_s]]
    changes = np.append(True, prices[1:] != prices[:-1])
    edges_s = np.append(minutes_s[changes], end.timestamp())
    return DayPrices(day, edges_s, tuple(prices[changes]), tariff.export_price_per_kwh)


def charge_home(home: str, time_s: Floats, kw: Floats, prices: DayPrices) -> Charges:
    """Bill a home from its readings in time order, which may begin before the day and run past it."""
    ends_s = np.minimum(np.append(time_s[1:], np.inf), time_s + STANDS_FOR_S)
    known = np.isfinite(kw)
    starts_s, ends_s, kw = time_s[known, None], ends_s[known, None], kw[known]
    seconds = np.diff(np.clip(prices.edges_s, starts_s, ends_s), axis=1)
    import_kwh = np.maximum(kw, 0) @ seconds / 3600
    export_kwh = float((np.maximum(-kw, 0) @ seconds).sum()) / 3600

    cost = sum(map(_cost, import_kwh, prices.import_per_kwh), ZERO)
    credit = _cost(export_kwh, prices.export_per_kwh)
    unmetered_s = float(prices.edges_s[-1] - prices.edges_s[0] - seconds.sum())
    return Charges(
        energy=Entry(prices.day, home, Item.ENERGY, to_quantity(float(import_kwh.sum())), to_cents(cost)),
        export=Entry(prices.day, home, Item.EXPORT, to_quantity(export_kwh), to_cents(-credit)),
        unmetered_minutes=max(0.0, round(unmetered_s / 60, 3)),
    )


def _cost(kwh: float, price_per_kwh: Decimal) -> Decimal:
    # Nine places drop the noise of binary sums, which could otherwise tip an exact half cent.
    return Decimal(f"{kwh:.9f}") * price_per_kwh
