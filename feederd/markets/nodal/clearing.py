"""Exchange prices and totals with the homes until supply meets demand: by ADMM, or by subgradient."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from feederd.markets.nodal.exchange import HomeSide, InfeasibleError
from feederd.markets.nodal.laterals import Laterals
from feederd.markets.nodal.limits import KEPT_WITHIN_KW
from feederd.markets.nodal.supplier import Supplier
from feederd.model.arrays import Bools, Floats
from feederd.model.errors import FeederdError

# Says which homes' messages get through, each time that prices go out or bids come back.
Delivery = Callable[[], Bools]

TYPICAL_HOME_KW = 1.0
# A clearing that runs out of rounds still stands if it is within this share of what is typical.
NEAR_ENOUGH = 0.01
# In typical prices: where a hard limit is first doubted, and what no discomfort can outweigh.
DOUBTFUL_PRICE = 5.0
OVERWHELMING_PRICE = 1e6


def locate_highest(values: Floats) -> tuple[int, int]:
    """The row and the interval."""
    return divmod(int(values.argmax()), int(values.shape[1]))


class Clearing(ABC):
    """One day's exchange. `run` may be called again after the bounds change, and carries on from there.

    `home_kw` is the relaxed plan, `served_kw` the load that the utility offers to serve, and `price` their
    price. `intervals` names each interval, for messages.
    """

    max_rounds: int
    tolerance: float

    def __init__(
        self,
        homes: HomeSide,
        laterals: Laterals,
        supplier: Supplier,
        opening_kw: Floats,
        intervals: Sequence[str],
        delivery: Delivery | None = None,
    ) -> None:
        self.homes, self.laterals, self.supplier, self.intervals = homes, laterals, supplier, intervals
        self._delivery = delivery
        self.home_kw = opening_kw
        self.served_kw = laterals.total(opening_kw)
        self.price = supplier.energy_price(self.served_kw.mean(axis=1, keepdims=True))
        self.mismatch_kw: list[float] = []
        self._typical_kw = TYPICAL_HOME_KW * laterals.home_count
        slope = 2 * supplier.cost.quadratic.ravel()
        self._typical_price = float(max(np.abs(self.price).mean(), (slope * self._typical_kw).mean()))

    def run(self, should_stop: Callable[[], bool]) -> None:
        """Settle the market, or raise FeederdError with what stands in the way."""
        error = self.negotiate(should_stop, self.tolerance, self.max_rounds)
        if self._breaks_hard_limit():
            self._refuse_if_infeasible()
        if not error <= NEAR_ENOUGH:
            raise FeederdError(f"prices did not settle in {self.max_rounds} rounds; {self._describe_gap()}")

    def negotiate(self, should_stop: Callable[[], bool], tolerance: float, max_rounds: int) -> float:
        """Play rounds until the error is within `tolerance` or they run out, and return the error."""
        doubtful_price = DOUBTFUL_PRICE * self._typical_price
        for turn in range(max_rounds):
            if should_stop():
                rounds = len(self.mismatch_kw)
                raise FeederdError(f"the clearing was stopped after {rounds} rounds; {self._describe_gap()}")
            error = self._play_round(turn)
            self.mismatch_kw.append(float(np.abs(self._gap_kw()).max()))
            if error <= tolerance and not self._breaks_hard_limit():
                break
            if (hard_price := self._hard_prices().max(initial=0)) > doubtful_price:
                self._refuse_if_infeasible()
                doubtful_price = 4 * hard_price
        return error

    @abstractmethod
    def _play_round(self, turn: int) -> float:
        """Exchange once, and return how far from settled the market is, as a share of what is typical."""

    def _ask(self, price: Floats, stiffness: Floats | None, known_kw: Floats) -> Floats:
        """Send prices and collect bids. Where a bid is lost, `known_kw` stands."""
        prices = price[self.laterals.home_node]
        if self._delivery is None:
            return self.homes.respond(prices, stiffness).kw
        bids = self.homes.respond(prices, stiffness, self._delivery())
        return np.where(self._delivery()[:, None], bids.kw, known_kw)

    def _gap_kw(self) -> Floats:
        return self.laterals.total(self.home_kw) - self.served_kw

    def _hard_prices(self) -> Floats:
        return self.supplier.row_price * self.supplier.limits.hard[:, None]

    def _breaks_hard_limit(self) -> bool:
        excess_kw = self.supplier.excess_kw(self.laterals.total(self.home_kw))
        return bool((excess_kw[self.supplier.limits.hard] > KEPT_WITHIN_KW).any())

    def _refuse_if_infeasible(self) -> None:
        """Quote the hard limits' prices alone, hugely magnified.

        The homes then do all that they can for those limits. If the priced mean of the excesses is still
        positive, no plan keeps them all (Farkas's lemma).
        """
        row_price, limits = self._hard_prices(), self.supplier.limits
        if not row_price.any():
            return
        row_price /= row_price.max()
        price = OVERWHELMING_PRICE * self._typical_price * limits.spread(row_price)
        utmost_kw = self.laterals.total(self.homes.respond(price[self.laterals.home_node]).kw)
        excess_kw = np.where(row_price > 0, self.supplier.excess_kw(utmost_kw), 0)
        least_kw = np.average(excess_kw, weights=row_price * self.supplier.hours)
        if least_kw > KEPT_WITHIN_KW:
            row, interval = locate_highest(row_price)
            raise InfeasibleError(
                f"no plan keeps the hard limits: each exceeds one by at least {least_kw:.2f} kW, "
                f"and the hardest to keep is {limits.names[row]} at {self.intervals[interval]}"
            )

    def _describe_gap(self) -> str:
        gap_kw = np.abs(self._gap_kw())
        node, interval = locate_highest(gap_kw)
        text = (
            f"supply and demand were {gap_kw[node, interval]:.2f} kW apart "
            f"on {self.laterals.names[node]} at {self.intervals[interval]}"
        )
        row_price = self.supplier.row_price[:, interval]
        if row_price.any():
            text += f", when the dearest limit was {self.supplier.limits.names[row_price.argmax()]}"
        return text


class Admm(Clearing):
    """The sharing form of ADMM (Boyd et al., section 7.3), with each node's stiffness tuned as it goes."""

    max_rounds = 2000
    tolerance = 5e-5
    OPENING_STIFFNESS = 0.25  # typical prices, for each typical load
    # Each change of stiffness sets the market ringing, so changes grow rarer.
    TUNING_TURNS = frozenset(np.cumsum(4 * 1.15 ** np.arange(32)).astype(int).tolist())
    # Where homes barely answer, a small gap in load hides a large one in price, so load is held tighter.
    PRICE_LATITUDE = 6.0
    OUT_OF_BALANCE = 2.0
    STIFFNESS_RANGE = (1e-3, 1e3)

    _tuning: Floats | None = None

    def negotiate(self, should_stop: Callable[[], bool], tolerance: float, max_rounds: int) -> float:
        error = super().negotiate(should_stop, tolerance, max_rounds)
        self.home_kw = self.homes.average(1.0).kw
        return error

    def _play_round(self, turn: int) -> float:
        laterals = self.laterals
        tuning = np.full(len(laterals), self.OPENING_STIFFNESS) if self._tuning is None else self._tuning
        stiffness = tuning * self._typical_price / self._typical_kw
        home_stiffness = (stiffness * laterals.home_count)[laterals.home_node]
        last_kw, last_gap_kw = self.home_kw, self._gap_kw()

        self.home_kw = self._ask(self.price + stiffness[:, None] * last_gap_kw, home_stiffness, last_kw)
        demand_kw = laterals.total(self.home_kw)
        self.served_kw = self.supplier.offer(self.price, stiffness, demand_kw)
        gap_kw = demand_kw - self.served_kw
        self.price = self.price + stiffness[:, None] * gap_kw

        # A home's plan is its best answer to a price that is this far from the one just set.
        drift = home_stiffness[:, None] * (self.home_kw - last_kw)
        drift -= (stiffness[:, None] * (gap_kw - last_gap_kw))[laterals.home_node]
        price_error = (
            np.sqrt(laterals.total(drift**2).max(axis=1) / laterals.home_count) / self._typical_price
        )
        load_error = np.abs(gap_kw).max(axis=1) / self._typical_kw
        if turn in self.TUNING_TURNS:
            unsettled = np.maximum(load_error, price_error) > self.tolerance / 2
            stiffer = unsettled & (load_error > self.OUT_OF_BALANCE * price_error)
            softer = unsettled & (price_error > self.OUT_OF_BALANCE * load_error)
            self._tuning = np.clip(tuning * 2.0**stiffer / 2.0**softer, *self.STIFFNESS_RANGE)
        return float(max(load_error.max(), price_error.max() / self.PRICE_LATITUDE))


class Subgradient(Clearing):
    """Equations 27-31, with plans and prices averaged. Later rounds count for more.

    A node's step is `step` times the slope of its marginal cost, which is the paper's beta where a = 0.5.
    It shrinks while a price overshoots, and grows while it does not.
    """

    max_rounds = 5000
    tolerance = 2e-4
    step = 0.15
    GROWTH, SHRINKAGE = 1.05, 0.7
    PACE_RANGE = (1e-3, 1e3)
    RECENCY = 40
    LONGEST_MOVE = 0.1  # as a share of the price

    _quoted: Floats
    _last_kw: Floats
    _last_gap_kw: Floats
    _pace: Floats

    def _play_round(self, turn: int) -> float:
        if turn == 0:
            self._quoted, self._last_kw = self.price, self.home_kw
            self._last_gap_kw, self._pace = np.zeros_like(self.price), np.ones_like(self.price)
        free = np.zeros(len(self.laterals))
        self._last_kw = self._ask(self._quoted, None, self._last_kw)
        demand_kw = self.laterals.total(self._last_kw)
        gap_kw = demand_kw - self.supplier.offer(self._quoted, free, demand_kw)

        weight = self.RECENCY / (turn + self.RECENCY)
        self.home_kw = self.homes.average(weight).kw
        self.price = self.price + weight * (self._quoted - self.price)
        self.served_kw = self.supplier.offer(self.price, free, demand_kw)
        change = np.where(gap_kw * self._last_gap_kw < 0, self.SHRINKAGE, self.GROWTH)
        self._last_gap_kw, self._pace = gap_kw, np.clip(self._pace * change, *self.PACE_RANGE)
        move = self.step * self._pace * 2 * self.supplier.cost.quadratic * gap_kw
        longest = self.LONGEST_MOVE * np.maximum(np.abs(self.price), self._typical_price)
        self._quoted = self._quoted + np.clip(move, -longest, longest)
        return float((np.abs(self._gap_kw()).max(axis=1) / self._typical_kw).max())
