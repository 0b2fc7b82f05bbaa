"""Have the homes round their plans, and repair the limits that rounding breaks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from feederd.markets.nodal.clearing import Admm, Clearing
from feederd.markets.nodal.exchange import HomeSide
from feederd.markets.nodal.limits import KEPT_WITHIN_KW, Limits
from feederd.markets.nodal.supplier import Supplier
from feederd.model.arrays import Floats

MAX_REPAIRS = 4
REBALANCING_ROUNDS = 300
REBALANCING_TOLERANCE = 1e-3
# A kW over a hard limit counts as this many over a soft one.
HARD_WEIGHT = 100
HARD_SPARE_KW = 0.02


class HoldingHomes(HomeSide, Protocol):
    def hold_runs(self) -> None:
        """Keep on/off loads as they were last committed, so that only the other loads answer prices."""

    def release_runs(self) -> None:
        """Let on/off loads answer prices again."""


def commit_plans(
    clearing: Clearing, homes: HoldingHomes, bounds_kw: Floats, should_stop: Callable[[], bool]
) -> Floats:
    """Round the runs, then let cars, tanks, rooms and batteries settle around them. Return each home's plan.

    Here a hard limit is a very dear soft one, so that runs which cannot keep it still give the nearest plan.
    """
    rounded_kw = _round_runs(clearing, bounds_kw)
    relaxed, limits = clearing.supplier, clearing.supplier.limits
    price = np.where(limits.hard, HARD_WEIGHT * limits.price, limits.price)
    softened = replace(limits, price=price, hard=np.zeros_like(limits.hard))
    supplier = Supplier(relaxed.cost, softened, relaxed.reserve_kw, relaxed.hours)
    supplier.impose(bounds_kw - limits.hard[:, None] * HARD_SPARE_KW)
    rebalancing = Admm(homes, clearing.laterals, supplier, rounded_kw, clearing.intervals)
    rebalancing.price = clearing.price
    homes.hold_runs()
    rebalancing.negotiate(should_stop, REBALANCING_TOLERANCE, REBALANCING_ROUNDS)
    home_kw = homes.commit(rebalancing.price[clearing.laterals.home_node]).kw
    homes.release_runs()
    return home_kw


def _round_runs(clearing: Clearing, bounds_kw: Floats) -> Floats:
    """Of several attempts, leave the homes with the one that exceeds the limits least.

    Rounding is not blamed for what the relaxed plan already exceeds.
    """
    homes, laterals, limits = clearing.homes, clearing.laterals, clearing.supplier.limits
    prices, relaxed_kw = clearing.price[laterals.home_node], clearing.home_kw
    allowed_kw = np.maximum(limits.keep_tightest(bounds_kw), limits.carried_kw(laterals.total(relaxed_kw)))
    weight = np.where(limits.hard, HARD_WEIGHT, 1)[:, None]
    room_kw = best_room_kw = None
    least = np.inf
    for attempt in range(MAX_REPAIRS + 1):
        home_kw = homes.commit(prices, room_kw).kw
        excess_kw = limits.carried_kw(laterals.total(home_kw)) - allowed_kw
        excess_kw[excess_kw <= KEPT_WITHIN_KW] = 0
        if (harm := (weight * excess_kw).sum()) < least:
            least, best_room_kw = harm, room_kw
        if harm == 0 or attempt == MAX_REPAIRS:
            break
        asked_kw = _ask_for_room(limits, laterals.members, excess_kw, home_kw, relaxed_kw)
        asked_kw = asked_kw if room_kw is None else np.minimum(asked_kw, room_kw)
        if room_kw is not None and np.array_equal(asked_kw, room_kw):
            break
        room_kw = asked_kw
    return home_kw if room_kw is best_room_kw else homes.commit(prices, best_room_kw).kw


def _ask_for_room(
    limits: Limits, members: sparse.csr_array, excess_kw: Floats, home_kw: Floats, relaxed_kw: Floats
) -> Floats:
    """Hold to their relaxed plans the homes that rounded up most, until that covers each row's excess."""
    room_kw = np.full_like(home_kw, np.inf)
    rows = np.flatnonzero(excess_kw.any(axis=1))
    weights = limits.by_node[rows] @ members
    for position, row in enumerate(rows):
        span = slice(weights.indptr[position], weights.indptr[position + 1])
        loading = weights.data[span] > 0
        homes, weight = weights.indices[span][loading], weights.data[span][loading, None]
        added_kw = weight * np.maximum(home_kw[homes] - relaxed_kw[homes], 0)
        order = np.argsort(-added_kw, axis=0, kind="stable")
        added_kw = np.take_along_axis(added_kw, order, axis=0)
        rank, interval = np.nonzero((added_kw > 0) & (added_kw.cumsum(axis=0) - added_kw < excess_kw[row]))
        held = homes[order[rank, interval]], interval
        room_kw[held] = relaxed_kw[held]
    return room_kw
