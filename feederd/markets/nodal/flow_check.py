"""Check a plan with the AC load flow, and say what bounds would have kept it within the real limits."""

import numpy as np

from feederd.grid.loadflow import FlowSeries, Grid
from feederd.markets.nodal.laterals import Laterals
from feederd.markets.nodal.site_limits import SiteLimits
from feederd.model.arrays import Floats, Ints
from feederd.model.settings import NetworkSettings

# New bounds aim this far inside the limit, so that the next plan does not miss by a hair.
SPARE_SHARE = 0.01
SPARE_OF_VOLTAGE_BAND = 0.05
# No one check cuts a node's load by more than this: the further it extrapolates, the less it knows.
DEEPEST_CUT = 0.5
# A current further than this cosine from its homes' heading is a neutral's, which no one bound can lower.
ALIGNED = 0.9


class FlowCheck:
    def __init__(self, grid: Grid, laterals: Laterals, site: SiteLimits, network: NetworkSettings) -> None:
        self._grid, self._laterals, self._site, self._network = grid, laterals, site, network

    def find_bounds_kw(self, home_kw: Floats, reserve_kw: Floats) -> Floats:
        """A bound for each row of the limits and each interval; infinite where the plan gives no cause.

        Import is checked with the reserve drawn as well, shared equally between a node's homes.
        """
        laterals, site = self._laterals, self._site
        node_kw = laterals.total(home_kw)
        carried_kw = site.limits.carried_kw(node_kw)
        bounds_kw = np.full_like(carried_kw, np.inf)
        idle = self._solve(np.zeros((len(home_kw), 1)))
        home_reserve_kw = (reserve_kw / laterals.home_count[:, None])[laterals.home_node]

        def bound(rows: Ints, excess_kw: Floats) -> None:
            bounds_kw[rows] = np.where(excess_kw > 0, carried_kw[rows] - excess_kw, np.inf)

        drawn = self._solve(home_kw + home_reserve_kw)
        bound(site.transformer_rows.inward, self._overload_kw(drawn, 1))
        bound(site.line_rows.inward, self._overcurrent_kw(drawn, 1))
        sag_pu = idle.home_min_pu - drawn.home_min_pu
        bearable_kw = self._bearable_kw(node_kw + reserve_kw, sag_pu, idle.home_min_pu - self._network.min_pu)
        bounds_kw[site.voltage_rows.inward] = bearable_kw - reserve_kw
        if (home_kw < 0).any():
            planned = self._solve(home_kw)
            bound(site.transformer_rows.outward, self._overload_kw(planned, -1))
            bound(site.line_rows.outward, self._overcurrent_kw(planned, -1))
            rise_pu, band_pu = planned.home_max_pu - idle.home_max_pu, self._network.max_pu - idle.home_max_pu
            bounds_kw[site.voltage_rows.outward] = self._bearable_kw(-node_kw, rise_pu, band_pu)
        return bounds_kw

    def _solve(self, home_kw: Floats) -> FlowSeries:
        return self._grid.solve_series(home_kw.T, home_kw.T * self._site.power_per_kw.imag)

    def _overload_kw(self, flows: FlowSeries, direction: int) -> Floats:
        site = self._site
        power = flows.transformer_power[:, site.transformers].T
        limit_kva = self._grid.topology.limit_kva[site.transformers, None]
        over = (np.abs(power) > limit_kva) & (direction * power.real > 0)
        return np.where(over, (np.abs(power) - (1 - SPARE_SHARE) * limit_kva) * site.power_factor, 0)

    def _overcurrent_kw(self, flows: FlowSeries, direction: int) -> Floats:
        site = self._site
        amps = flows.conductor_amps[:, site.conductors].T * site.heading.conj()[:, None]
        limit_amps = self._grid.watch.conductors.limit_amps[site.conductors, None]
        over = (np.abs(amps) > limit_amps) & (direction * amps.real > ALIGNED * np.abs(amps))
        return np.where(over, (np.abs(amps) - (1 - SPARE_SHARE) * limit_amps) / site.amps_per_kw[:, None], 0)

    def _bearable_kw(self, node_kw: Floats, swing_pu: Floats, band_pu: Floats) -> Floats:
        """Scale each failing node's flow until its worst home's swing from no load would fit its band.

        A home that is outside its band at no load is beyond any plan's help, and is left out. A node that
        fails is bounded all day, or its load would only move to fail in the next interval.
        """
        used = np.divide(swing_pu, band_pu, out=np.zeros_like(swing_pu), where=band_pu > 0)
        used = self._laterals.highest(used.T)
        failing = (used > 1) & (node_kw > 0)
        scale = (1 - SPARE_OF_VOLTAGE_BAND) / np.clip(used, 1e-3, 1 / DEEPEST_CUT)
        bearable_kw = node_kw * scale
        tightest_kw = np.where(failing, bearable_kw, np.inf).min(axis=1, keepdims=True)
        bounds_kw: Floats = np.maximum(bearable_kw, tightest_kw)
        return bounds_kw
