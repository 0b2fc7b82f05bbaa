"""Refusing loads for which no plan exists, or no single best one."""

from dataclasses import fields

import numpy as np

from feederd.markets.nodal.exchange import InfeasibleError
from feederd.markets.nodal.homes.rounding import TOLERANCE_KWH, can_run_unbroken
from feederd.markets.nodal.loads import Appliances, HomeLoads
from feederd.model.arrays import Bools, Floats


def check_loads(loads: HomeLoads) -> None:
    """Raise InfeasibleError, naming the first home and appliance at fault."""

    def require(group: Appliances, holds: Bools, expected: str, got: Floats) -> None:
        for at in np.argwhere(~holds)[:1]:
            place = f"home {loads.homes[group.home[at[0]]]}, {group.names[at[0]]}"
            raise InfeasibleError(f"{place}: expected {expected}, got {got[tuple(at)]:g}")

    for name in ("fixed_kw", "variance_kw2", "solar_kw"):
        for home, interval in np.argwhere(~np.isfinite(getattr(loads, name)))[:1]:
            raise InfeasibleError(f"home {loads.homes[home]}: {name} is not known in interval {interval + 1}")
    for group in loads.schedulable:
        for name in (field.name for field in fields(group) if field.name != "names"):
            column = np.atleast_1d(getattr(group, name))
            require(group, np.isfinite(column), f"a number for {name}", column)
            if name in _ABOVE_ZERO:
                require(group, column > 0, f"{name} above 0", column)
            elif name in _AT_LEAST_ZERO:
                require(group, column >= 0, f"{name} of at least 0", column)

    _, stores, jobs, batteries = loads.schedulable
    require(stores, stores.min_c <= stores.max_c, "min_c of at most max_c", stores.min_c)
    require(stores, stores.gain_c_per_kwh != 0, "a gain other than 0", stores.gain_c_per_kwh)
    fits = jobs.energy_kwh <= jobs.max_kw @ loads.hours + TOLERANCE_KWH
    require(jobs, fits, "no more kWh than its open hours allow", jobs.energy_kwh)
    fits = (
        can_run_unbroken(jobs.max_kw, jobs.running_kw, jobs.opens, jobs.energy_kwh, loads.hours)
        | ~jobs.unbroken
    )
    require(jobs, fits, "no more kWh than one unbroken run in its open hours allows", jobs.energy_kwh)
    convex = batteries.cycling_weight <= batteries.wear_weight
    require(batteries, convex, "cycling_weight of at most wear_weight", batteries.cycling_weight)
    inside = (batteries.min_kwh <= batteries.start_kwh) & (batteries.start_kwh <= batteries.capacity_kwh)
    require(batteries, inside, "start_kwh from min_kwh to capacity_kwh", batteries.start_kwh)


_ABOVE_ZERO = {"evenness", "shortfall_weight", "wear_weight"}
_AT_LEAST_ZERO = {
    *("max_kw", "energy_kwh", "loss_per_hour", "comfort_weight"),
    *("charge_kw", "discharge_kw", "open_share", "cycling_weight"),
}
