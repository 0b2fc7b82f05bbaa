"""The five classes of household load, as columns. The utility's side never sees these.

A two-dimensional array has a row for each appliance, or home, and a column for each interval. Weights are in
the site's currency. The day repeats, so an overnight session is the evening and the same day's morning.
"""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Appliances:
    """What every schedulable class has."""

    home: Ints
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, kw_only=True)
class Sessions(Appliances):
    """Appliances that take `energy_kwh` in the intervals where `max_kw` is above zero.

    Their timing discomfort, for each hour, is `wait_price * kw + evenness * kw**2`.
    """

    max_kw: Floats
    energy_kwh: Floats
    wait_price: Floats
    evenness: Floats


@dataclass(frozen=True, kw_only=True)
class Cars(Sessions):
    """Class 2 (equations 10-11). A car takes at most its energy, and minds the square of what it lacks."""

    shortfall_weight: Floats


@dataclass(frozen=True, kw_only=True)
class Jobs(Sessions):
    """Class 4. A job takes exactly its energy, and is either off or at `running_kw`.

    `max_kw` is less than that in an interval that is only partly open. The session starts in the interval
    `opens`, and an `unbroken` job must run in one piece, which may cross midnight.
    """

    running_kw: Floats
    opens: Ints
    unbroken: Bools


@dataclass(frozen=True, kw_only=True)
class Stores(Appliances):
    """Class 3 (equations 12-13): tanks and rooms. Temperatures are those at the end of each interval.

    `gain_c_per_kwh` is negative for cooling. `drawn_kw` is the power that would just make up for hot water
    drawn or heat let in. Discomfort, for each hour, is
    `comfort_weight * (temperature - setpoint_c)**2 + evenness * kw**2`.
    """

    max_kw: Floats
    drawn_kw: Floats
    ambient_c: Floats
    loss_per_hour: Floats
    gain_c_per_kwh: Floats
    start_c: Floats
    setpoint_c: Floats
    min_c: Floats
    max_c: Floats
    comfort_weight: Floats
    evenness: Floats

    def loss_share(self, hours: Floats) -> Floats:
        """Equation 12's alpha: the share of the gap to ambient that closes in each interval."""
        share: Floats = -np.expm1(-np.outer(self.loss_per_hour, hours))
        return share


@dataclass(frozen=True, kw_only=True)
class Batteries(Appliances):
    """Class 5 (equations 14-16). Power is positive when charging, and the day ends at `start_kwh`.

    Discomfort, for each hour, is `wear_weight * kw**2 - cycling_weight * kw * next kw`. `open_share` is the
    share of each interval in which the battery may be used.
    """

    charge_kw: Floats
    discharge_kw: Floats
    start_kwh: Floats
    min_kwh: Floats
    capacity_kwh: Floats
    wear_weight: Floats
    cycling_weight: Floats
    open_share: Floats | float = 1.0


@dataclass(frozen=True, kw_only=True)
class HomeLoads:
    """A day's loads. Class 1 (equation 9) is `fixed_kw` with `variance_kw2`, from which solar is taken."""

    homes: tuple[str, ...]
    hours: Floats
    fixed_kw: Floats
    variance_kw2: Floats
    solar_kw: Floats
    cars: Cars
    stores: Stores
    jobs: Jobs
    batteries: Batteries

    @property
    def schedulable(self) -> tuple[Cars, Stores, Jobs, Batteries]:
        return self.cars, self.stores, self.jobs, self.batteries
