"""The homes' side of the day-ahead market: every home's own problem (equations 29-30), solved in batches."""

from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from feederd.markets.nodal.exchange import Bids
from feederd.markets.nodal.homes.checks import check_loads
from feederd.markets.nodal.homes.filling import fill_sessions
from feederd.markets.nodal.homes.rounding import make_room, round_jobs
from feederd.markets.nodal.homes.steering import steer_batteries, steer_stores
from feederd.markets.nodal.loads import HomeLoads, Sessions
from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.errors import FeederdError
from feederd.model.prices import Plans

# What every kernel is told: each home's prices, its pull towards its last plan, and whether it heard.
_Signal = tuple[Floats, Floats, Bools]


class Households:
    """A `HomeSide`. Until a home hears a price, it plans for comfort alone."""

    def __init__(self, loads: HomeLoads) -> None:
        check_loads(loads)
        self._loads = loads
        groups, homes = loads.schedulable, len(loads.homes)
        edges = accumulate(map(len, groups), initial=0)
        self._cars, self._stores, self._jobs, self._batteries = (slice(*each) for each in pairwise(edges))
        self._home: Ints = np.concatenate([group.home for group in groups]).astype(np.int64)
        count = len(self._home)
        self._by_home = csr_array((np.ones(count), (self._home, np.arange(count))), shape=(homes, count))
        self._appliances_owned = np.bincount(self._home, minlength=homes)
        self._net_fixed_kw = loads.fixed_kw - loads.solar_kw

        stores = loads.stores
        lost = stores.loss_share(loads.hours)
        self._kept = 1 - lost
        self._c_per_kw = np.outer(stores.gain_c_per_kwh, loads.hours)
        self._drift_c = lost * stores.ambient_c - self._c_per_kw * stores.drawn_kw
        self._battery_hours = np.tile(loads.hours, (len(loads.batteries), 1)) * loads.batteries.open_share

        self._level = np.zeros(count)
        self._last_kw = np.zeros((count, len(loads.hours)))
        self._last_prices: Floats = np.zeros(self._net_fixed_kw.shape)
        self._relaxed_kw, self._relaxed_prices = self._last_kw, self._last_prices
        self._mean_kw, self._mean_prices = self._last_kw, self._last_prices
        self._committed_kw: Floats | None = None
        self._holding = False
        self.respond(self._last_prices)

    def respond(self, prices: Floats, stiffness: Floats | None = None, heard: Bools | None = None) -> Bids:
        loads, homes = self._loads, len(self._loads.homes)
        heard = np.ones(homes, bool) if heard is None else np.array(heard, bool)
        pull: Floats = np.zeros(homes)
        if stiffness is not None:
            pull += self._appliances_owned * stiffness
            # ADMM's last plans are its answer, whatever was averaged before.
            self._relaxed_kw, self._relaxed_prices = self._last_kw, self._last_prices
        np.copyto(self._last_prices, self._checked(prices), where=heard[:, None])
        signal = (self._last_prices, pull, heard)

        for rows, group, forgone in (
            (self._cars, loads.cars, 0.5 / loads.cars.shortfall_weight),
            (self._jobs, loads.jobs, np.zeros(len(loads.jobs))),
        ):
            if not (self._holding and rows is self._jobs):
                self._fill(self._last_kw[rows], rows, group, forgone, signal)
        if stores := loads.stores:
            columns = _packed(
                *(loads.hours, self._kept, self._drift_c, stores.max_kw, stores.gain_c_per_kwh),
                *(stores.start_c, stores.setpoint_c, stores.min_c, stores.max_c),
                *(stores.comfort_weight, stores.evenness),
            )
            steer_stores(self._last_kw[self._stores], self._home[self._stores], *signal, *columns)
        if batteries := loads.batteries:
            columns = _packed(
                *(loads.hours, self._battery_hours, batteries.charge_kw, batteries.discharge_kw),
                *(batteries.start_kwh, batteries.min_kwh, batteries.capacity_kwh),
                *(batteries.wear_weight, batteries.cycling_weight),
            )
            steer_batteries(self._last_kw[self._batteries], self._home[self._batteries], *signal, *columns)
        return self._bid(self._last_kw)

    def average(self, weight: float) -> Bids:
        self._relaxed_kw = self._mean_kw = self._mean_kw + weight * (self._last_kw - self._mean_kw)
        self._mean_prices = self._mean_prices + weight * (self._last_prices - self._mean_prices)
        self._relaxed_prices = self._mean_prices
        return self._bid(self._relaxed_kw)

    def discomfort(self) -> float:
        hours, kw = self._loads.hours, self._relaxed_kw
        cars, stores, jobs, batteries = self._loads.schedulable
        total = cars.shortfall_weight @ (cars.energy_kwh - kw[self._cars] @ hours) ** 2
        for group, rows in ((cars, self._cars), (jobs, self._jobs)):
            total += ((group.wait_price + group.evenness[:, None] * kw[rows]) * kw[rows] @ hours).sum()
        store_kw, temp_c = kw[self._stores], stores.start_c
        total += stores.evenness @ store_kw**2 @ hours
        for t, length in enumerate(hours):
            temp_c = self._kept[:, t] * temp_c + self._drift_c[:, t] + self._c_per_kw[:, t] * store_kw[:, t]
            total += length * stores.comfort_weight[:, t] @ (temp_c - stores.setpoint_c) ** 2
        flow = kw[self._batteries] * np.sqrt(hours)
        total += batteries.wear_weight @ (flow**2).sum(axis=1)
        return float(total - batteries.cycling_weight @ (flow[:, 1:] * flow[:, :-1]).sum(axis=1))

    def commit(self, prices: Floats, room_kw: Floats | None = None) -> Bids:
        loads, prices = self._loads, self._checked(prices)
        plan_kw = self._relaxed_kw.copy()
        free_kw = (np.inf if room_kw is None else room_kw) - self._bid(plan_kw).kw
        if not self._holding:
            free_kw += self._by_home[:, self._jobs] @ plan_kw[self._jobs]
            plan_kw[self._jobs] = round_jobs(
                loads.jobs, loads.hours, self._lean_jobs(prices), prices, free_kw
            )
        if room_kw is not None:
            plan_kw[self._cars] = make_room(loads.cars, loads.hours, plan_kw[self._cars], prices, free_kw)
        self._committed_kw = plan_kw
        return self._bid(plan_kw)

    def hold_runs(self) -> None:
        """Carry on from the committed plans with the jobs fixed, so that only other loads answer prices."""
        self._last_kw[:] = self._committed()
        self._relaxed_kw = self._mean_kw = self._last_kw
        self._holding = True

    def release_runs(self) -> None:
        self._holding = False

    def plans(self) -> Plans:
        """The plans of the last `commit`, with each home's appliances together."""
        plan_kw, order = self._committed(), np.argsort(self._home, kind="stable")
        names = [name for group in self._loads.schedulable for name in group.names]
        appliances = tuple((self._loads.homes[self._home[row]], names[row]) for row in order)
        return Plans(self._bid(plan_kw).kw, appliances, plan_kw[order])

    def _committed(self) -> Floats:
        if self._committed_kw is None:
            raise FeederdError("the homes have no plans until they commit")
        return self._committed_kw

    def _lean_jobs(self, prices: Floats) -> Floats:
        """The jobs' relaxed plans, moved as far as `prices` differ from those that they answered."""
        jobs, homes = self._loads.jobs, len(self._loads.homes)
        plan_kw = self._relaxed_kw[self._jobs].copy()
        # With this waiting price, a job's best response to no change of price is the plan that it has.
        settled = Sessions(
            home=jobs.home,
            names=jobs.names,
            max_kw=jobs.max_kw,
            energy_kwh=jobs.energy_kwh,
            wait_price=-2 * jobs.evenness[:, None] * plan_kw,
            evenness=jobs.evenness,
        )
        signal = (np.ascontiguousarray(prices - self._relaxed_prices), np.zeros(homes), np.ones(homes, bool))
        self._fill(plan_kw, self._jobs, settled, np.zeros(len(jobs)), signal, level=np.zeros(len(jobs)))
        return plan_kw

    def _fill(
        self,
        plan_kw: Floats,
        rows: slice,
        group: Sessions,
        forgone: Floats,
        signal: _Signal,
        level: Floats | None = None,
    ) -> None:
        columns = _packed(
            *(self._loads.hours, group.max_kw, group.energy_kwh, group.wait_price, group.evenness, forgone),
            self._level[rows] if level is None else level,
        )
        fill_sessions(plan_kw, self._home[rows], *signal, *columns)

    def _checked(self, prices: Floats) -> Floats:
        if not np.isfinite(prices).all():
            home, interval = np.argwhere(~np.isfinite(prices))[0]
            raise FeederdError(f"home {self._loads.homes[home]} has no price in interval {interval + 1}")
        return prices

    def _bid(self, plan_kw: Floats) -> Bids:
        return Bids(self._net_fixed_kw + self._by_home @ plan_kw, self._loads.variance_kw2)


def _packed(*columns: Floats) -> list[Floats]:
    """One memory layout and type, so that each kernel is compiled once."""
    return [np.require(column, np.float64, ["C", "W"]) for column in columns]
