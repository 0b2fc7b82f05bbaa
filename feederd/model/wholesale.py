"""The price at which the utility buys energy."""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.spans import integrate_spans

# A few lost rows leave a fair mean, where a sliver of an interval says little about the rest.
LEAST_COVER = 0.5


@dataclass(frozen=True)
class WholesalePrices:
    """Prices per kWh in order of time, each from its start until its end. There may be gaps between."""

    start_s: Floats
    end_s: Floats
    price: Floats

    def mean_over(self, edges_s: Floats) -> Floats:
        """Each interval's mean over the time that has a price, or NaN where that is under half of it."""
        total, covered_s = integrate_spans(self.start_s, self.end_s, self.price, edges_s)
        mean: Floats = total / np.where(covered_s >= LEAST_COVER * np.diff(edges_s), covered_s, np.nan)
        return mean
