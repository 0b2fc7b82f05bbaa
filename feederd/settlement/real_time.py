"""Real-time prices, which are set by the cycle, as one price for each day-ahead interval."""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.prices import PRICE_DECIMALS, PricedDay
from feederd.model.spans import integrate_spans


@dataclass(frozen=True)
class RealTimeMeans:
    """A row for each day-ahead node and a column for each interval.

    `priced_s` is the time that had a real-time price. For the rest, the day-ahead price stands in.
    """

    price: Floats
    priced_s: Floats

    @property
    def seen(self) -> Floats:
        """The means, with NaN for an interval that had no real-time price at all."""
        return np.where(self.priced_s > 0, self.price, np.nan)


def average_real_time(day: PricedDay) -> RealTimeMeans:
    """Weight each cycle's price by the time that it spends in the interval."""
    day_ahead, cycles = day.day_ahead, day.real_time
    edges_s = day_ahead.horizon.edges_s
    start_s = np.array([cycle.start.timestamp() for cycle in cycles])
    end_s = np.array([cycle.end.timestamp() for cycle in cycles])
    total, priced_s = np.empty(day_ahead.price.shape), np.empty(day_ahead.price.shape)
    for node, prices in enumerate(_match_nodes(day)):
        total[node], priced_s[node] = integrate_spans(start_s, end_s, prices, edges_s)
    seconds = np.diff(edges_s)
    mean = (total + day_ahead.price * (seconds - priced_s)) / seconds
    return RealTimeMeans(mean.round(PRICE_DECIMALS), priced_s)


def _match_nodes(day: PricedDay) -> Floats:
    """Each day-ahead node's price in each cycle. The network may have changed since the day was published."""
    nodes = day.day_ahead.nodes
    prices = np.empty((len(nodes), len(day.real_time)))
    for at, cycle in enumerate(day.real_time):
        if cycle.nodes == nodes:
            prices[:, at] = cycle.price
        else:
            by_name = dict(zip(cycle.nodes, cycle.price, strict=True))
            prices[:, at] = [by_name.get(node, np.nan) for node in nodes]
    return prices
