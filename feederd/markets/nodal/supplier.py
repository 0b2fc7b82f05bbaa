"""The utility's own problem (equations 27-28): how much load to serve at each node, at given prices."""

import numpy as np
from numba import njit

from feederd.markets.nodal.limits import Limits
from feederd.markets.nodal.supply import SupplyCost
from feederd.model.arrays import Floats, Ints

SETTLED_KW = 1e-6
# The next round starts from this one's answer, so a rare unfinished solve is finished then.
MAX_SWEEPS = 200


class Supplier:
    """Serves a planned load and `reserve_kw` on top. `row_price` is each limit's price in the last offer."""

    def __init__(self, cost: SupplyCost, limits: Limits, reserve_kw: Floats, hours: Floats) -> None:
        self.cost, self.limits, self.reserve_kw, self.hours = cost, limits, reserve_kw, hours
        self.row_price = np.zeros((len(limits.names), reserve_kw.shape[1]))
        self._starts, self._nodes = (
            limits.by_node.indptr.astype(np.int64),
            limits.by_node.indices.astype(np.int64),
        )
        self.impose(limits.bounds_kw(reserve_kw))

    def impose(self, bounds_kw: Floats) -> None:
        self.bounds_kw = self.limits.keep_tightest(bounds_kw)
        self.row_price[np.isinf(self.bounds_kw)] = 0

    def energy_price(self, node_kw: Floats) -> Floats:
        return self.cost.marginal(node_kw + self.reserve_kw)

    def offer(self, price: Floats, stiffness: Floats, demand_kw: Floats) -> Floats:
        """Maximise profit less `stiffness / 2` times the squared gap to `demand_kw`, within the limits."""
        give = 1 / (2 * self.cost.quadratic + stiffness[:, None])
        pull = price + stiffness[:, None] * demand_kw - self.cost.marginal(self.reserve_kw)
        node_kw = give * (pull - self.limits.spread(self.row_price))
        _price_rows(
            self._starts,
            self._nodes,
            self.limits.by_node.data,
            self.bounds_kw,
            self.limits.highest_price,
            give.ravel(),
            node_kw,
            self.row_price,
        )
        return node_kw

    def excess_kw(self, node_kw: Floats) -> Floats:
        """How far a load is above each row's bound; negative where there is room."""
        return self.limits.carried_kw(node_kw) - self.bounds_kw

    def total_cost(self, node_kw: Floats) -> float:
        """The cost of supply, and of exceeding soft limits."""
        excess_kwh = np.maximum(self.excess_kw(node_kw), 0) @ self.hours
        penalty = float((excess_kwh * self.limits.price)[~self.limits.hard].sum())
        return self.cost.total(node_kw + self.reserve_kw, self.hours) + penalty


@njit(cache=True, nogil=True)
def _price_rows(
    starts: Ints,
    nodes: Ints,
    weights: Floats,
    bounds_kw: Floats,
    highest_price: Floats,
    give: Floats,
    node_kw: Floats,
    row_price: Floats,
) -> None:
    """Hildreth's method, in place: set each row's price in turn to just meet its bound, until none moves.

    A sweep takes time in proportion to the weights, whatever the shape of the network.
    """
    for interval in range(node_kw.shape[1]):
        for _ in range(MAX_SWEEPS):
            moved_kw = 0.0
            for row in range(len(highest_price)):
                excess_kw, kw_per_price = -bounds_kw[row, interval], 0.0
                if excess_kw == -np.inf:
                    continue
                for entry in range(starts[row], starts[row + 1]):
                    excess_kw += weights[entry] * node_kw[nodes[entry], interval]
                    kw_per_price += weights[entry] * weights[entry] * give[nodes[entry]]
                if kw_per_price == 0:
                    continue
                before = row_price[row, interval]
                after = min(max(before + excess_kw / kw_per_price, 0.0), highest_price[row])
                row_price[row, interval] = after
                moved_kw = max(moved_kw, abs(after - before) * kw_per_price)
                for entry in range(starts[row], starts[row + 1]):
                    node_kw[nodes[entry], interval] -= (after - before) * weights[entry] * give[nodes[entry]]
            if moved_kw < SETTLED_KW:
                break
