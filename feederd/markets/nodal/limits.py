"""The network's limits as linear inequalities on the nodes' loads (equations 3-8)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feederd.model.arrays import Bools, Floats, Ints

# A limit counts as kept within this, which is below what a meter resolves.
KEPT_WITHIN_KW = 0.01


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A row says `by_node @ load <= limit_kw`. A limit on both import and export is two rows of one name.

    `by_home` weighs each home's load, and `by_node` is its mean over each node's homes. A soft row may be
    exceeded at `price` for each kWh. A `reserving` row must also carry the reserve against forecast error.
    Rows of one `series` weigh the nodes alike, so only the tightest of them is priced.
    """

    names: tuple[str, ...]
    by_home: sparse.csr_array
    by_node: sparse.csr_array
    limit_kw: Floats
    price: Floats
    hard: Bools
    reserving: Bools
    series: Ints

    @cached_property
    def highest_price(self) -> Floats:
        return np.where(self.hard, np.inf, self.price)

    @cached_property
    def _by_row(self) -> sparse.csr_array:
        return sparse.csr_array(self.by_node.T)

    def carried_kw(self, node_kw: Floats) -> Floats:
        carried: Floats = self.by_node @ node_kw
        return carried

    def spread(self, row_price: Floats) -> Floats:
        """What the rows' prices add to each node's."""
        price: Floats = self._by_row @ row_price
        return price

    def bounds_kw(self, reserve_kw: Floats) -> Floats:
        """The most planned load that each row allows in each interval."""
        bounds: Floats = self.limit_kw[:, None] - self.reserving[:, None] * self.carried_kw(reserve_kw)
        return bounds

    def keep_tightest(self, bounds_kw: Floats) -> Floats:
        """Lift, in each interval, every bound of a series but its lowest, or the first of its lowest."""
        lowest = np.full_like(bounds_kw, np.inf)
        np.minimum.at(lowest, self.series, bounds_kw)
        rows = np.arange(len(bounds_kw))[:, None]
        first = np.full(bounds_kw.shape, len(bounds_kw))
        np.minimum.at(first, self.series, np.where(bounds_kw == lowest[self.series], rows, len(bounds_kw)))
        return np.where(first[self.series] == rows, bounds_kw, np.inf)

    def price_violations(self, home_kw: Floats) -> Floats:
        """What the limits that a measured load exceeds add to each node's price."""
        row_price = np.zeros(len(self.names))
        violated = self.by_home @ home_kw > self.limit_kw + KEPT_WITHIN_KW
        row_price[self.series[violated]] = self.price[violated]
        return self.spread(row_price)
