"""The utility's day: clear, round, check with the load flow, and clear again within tighter limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from feederd.grid.loadflow import Grid
from feederd.markets.nodal.clearing import Admm, Clearing, Delivery, Subgradient, locate_highest
from feederd.markets.nodal.exchange import HomeSide, InfeasibleError
from feederd.markets.nodal.flow_check import FlowCheck
from feederd.markets.nodal.laterals import Laterals
from feederd.markets.nodal.limits import KEPT_WITHIN_KW, Limits
from feederd.markets.nodal.repair import HoldingHomes, commit_plans
from feederd.markets.nodal.site_limits import SiteLimits
from feederd.markets.nodal.supplier import Supplier
from feederd.markets.nodal.supply import SupplyCost, size_reserve
from feederd.model.arrays import Floats
from feederd.model.days import to_datetime
from feederd.model.prices import PRICE_DECIMALS, Congestion, Horizon
from feederd.model.settings import Settings

# The load flow needs only a rough plan to find the limits that matter.
DRAFT_TOLERANCE = 3e-3
DRAFT_ROUNDS = 200
MAX_TIGHTENINGS = 4
MAX_ROUNDINGS = 2
MAX_ROUNDINGS_FOR_A_HARD_LIMIT = 8
MAX_LEEWAY_SHARE = 0.5


@dataclass(frozen=True)
class Cleared:
    """Prices as they are published. `rounding_gap` is what rounding adds, as a share of the relaxed cost."""

    price: Floats
    energy_price: Floats
    congestion: tuple[Congestion, ...]
    mismatch_kw: tuple[float, ...]
    rounding_gap: float


class Utility:
    """The utility's side of a site's market. It knows the network, and of the homes only what they bid."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self._settings = settings
        self.laterals = Laterals.of(grid.topology)
        self.cost = SupplyCost.of(grid.topology, self.laterals, settings)
        site = SiteLimits(grid, self.laterals, settings)
        self.limits = site.limits
        self._flow_check = FlowCheck(grid, self.laterals, site, settings.network)

    def open_clearing(
        self, homes: HomeSide, horizon: Horizon, wholesale: Floats, delivery: Delivery | None = None
    ) -> Clearing:
        """Collect the homes' first bids, at the price of an idle network."""
        nodal, cost = self._settings.nodal, self.cost.plus(wholesale)
        bids = homes.respond(np.tile(cost.linear, (len(self.laterals.home_node), 1)))
        reserve_kw = size_reserve(self.laterals.total(bids.variance_kw2), nodal)
        supplier = Supplier(cost, self.limits, reserve_kw, horizon.hours)
        opening = homes, self.laterals, supplier, bids.kw, self.name_intervals(horizon), delivery
        if nodal.method == "admm":
            return Admm(*opening)
        clearing = Subgradient(*opening)
        clearing.step = nodal.step
        return clearing

    def name_intervals(self, horizon: Horizon) -> Sequence[str]:
        zone = self._settings.zone
        return [f"{to_datetime(edge_s).astimezone(zone):%H:%M %Z}" for edge_s in horizon.edges_s[:-1]]

    def clear(self, clearing: Clearing, homes: HoldingHomes, should_stop: Callable[[], bool]) -> Cleared:
        """Settle prices, and leave the homes committed to their plans."""
        supplier, limits = clearing.supplier, self.limits
        bounds_kw = limits.bounds_kw(supplier.reserve_kw)
        for _ in range(MAX_TIGHTENINGS):
            clearing.negotiate(should_stop, DRAFT_TOLERANCE, DRAFT_ROUNDS)
            bounds_kw, failed = self._check_flow(supplier, clearing.home_kw, bounds_kw)
            if not failed:
                break
            supplier.impose(bounds_kw)
        clearing.run(should_stop)

        # How far inside a hard limit the relaxed plan must stay, for the rounded one to keep it.
        leeway_kw = np.zeros_like(bounds_kw)
        for attempt in count(1):
            relaxed_cost = supplier.total_cost(self.laterals.total(clearing.home_kw)) + homes.discomfort()
            home_kw = commit_plans(clearing, homes, bounds_kw, should_stop)
            node_kw = self.laterals.total(home_kw)
            bounds_kw, failed = self._check_flow(supplier, home_kw, bounds_kw)
            breach_kw = np.where(limits.hard[:, None], limits.carried_kw(node_kw) - bounds_kw, 0)
            if breach_kw.max() <= KEPT_WITHIN_KW:
                if not failed or attempt >= MAX_ROUNDINGS:
                    break
            elif attempt >= MAX_ROUNDINGS_FOR_A_HARD_LIMIT:
                raise _refuse_rounding(clearing, breach_kw)
            leeway_kw[breach_kw > KEPT_WITHIN_KW] += breach_kw[breach_kw > KEPT_WITHIN_KW]
            supplier.impose(bounds_kw - np.minimum(leeway_kw, MAX_LEEWAY_SHARE * limits.limit_kw[:, None]))
            try:
                clearing.run(should_stop)
            except InfeasibleError as error:
                raise _refuse_rounding(clearing, breach_kw) from error

        added = supplier.total_cost(node_kw) + homes.discomfort() - relaxed_cost
        return _publish(clearing, added / abs(relaxed_cost) if relaxed_cost else 0.0)

    def _check_flow(self, supplier: Supplier, home_kw: Floats, bounds_kw: Floats) -> tuple[Floats, bool]:
        """Return the bounds as the load flow tightens them, and whether the plan exceeds a new one."""
        limits = self.limits
        found_kw = self._flow_check.find_bounds_kw(home_kw, supplier.reserve_kw)
        # A soft limit that already charges its full price has nothing more to give.
        spent = np.zeros_like(supplier.row_price)
        np.maximum.at(spent, limits.series, supplier.row_price / limits.highest_price[:, None])
        tighter = (found_kw < bounds_kw) & (spent[limits.series] < 1)
        over = limits.carried_kw(self.laterals.total(home_kw)) > found_kw + KEPT_WITHIN_KW
        return np.where(tighter, found_kw, bounds_kw), bool((tighter & over).any())


def _refuse_rounding(clearing: Clearing, breach_kw: Floats) -> InfeasibleError:
    row, interval = locate_highest(breach_kw)
    return InfeasibleError(
        f"no plan of whole runs was found that keeps the hard limit on {clearing.supplier.limits.names[row]} "
        f"at {clearing.intervals[interval]}: the last exceeds it by {breach_kw[row, interval]:.2f} kW"
    )


def _publish(clearing: Clearing, rounding_gap: float) -> Cleared:
    """Round each part of the price, and then add them, so that the published parts add up."""
    supplier = clearing.supplier
    energy_price = supplier.energy_price(clearing.served_kw).round(PRICE_DECIMALS)
    congestion = _split_congestion(supplier.limits, supplier.row_price)
    price = energy_price.copy()
    for part in congestion:
        price[part.nodes] += part.price
    mismatch_kw = tuple(clearing.mismatch_kw)
    return Cleared(price.round(PRICE_DECIMALS), energy_price, congestion, mismatch_kw, rounding_gap)


def _split_congestion(limits: Limits, row_price: Floats) -> tuple[Congestion, ...]:
    rows_by_name: dict[str, list[int]] = {}
    for row in np.flatnonzero(row_price.any(axis=1)).tolist():
        rows_by_name.setdefault(limits.names[row], []).append(row)
    parts = []
    for name, rows in rows_by_name.items():
        weights = limits.by_node[rows]
        nodes = np.unique(weights.indices).astype(np.int64)
        price = (weights[:, nodes].T @ row_price[rows]).round(PRICE_DECIMALS)
        if (priced := price.any(axis=1)).any():
            parts.append(Congestion(name, nodes[priced], price[priced]))
    return tuple(parts)
