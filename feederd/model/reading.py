"""What meters report."""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.survey import Survey


@dataclass(frozen=True)
class Snapshot:
    """At most one reading from each home, in the survey's order. Whatever was not reported is NaN.

    `kw` includes the appliances. `state` is the field that the kind's `state_name` gives: a car that is
    not plugged in has no `soc`, and a job that nobody has asked for has no `progress`.
    """

    time_s: Floats
    kw: Floats
    kvar: Floats
    volts: Floats
    appliance_kw: Floats
    state: Floats

    @classmethod
    def empty(cls, survey: Survey) -> "Snapshot":
        homes = (np.full(len(survey.homes), np.nan) for _ in range(4))
        appliances = (np.full(len(survey), np.nan) for _ in range(2))
        return cls(*homes, *appliances)


def kvar_per_kw(power_factor: float) -> float:
    return float(np.tan(np.arccos(power_factor)))


def fill_kvar(kw: Floats, kvar: Floats, power_factor: float) -> Floats:
    """Assume the site's power factor where no kvar was given. Inverters export at unity."""
    return np.where(np.isnan(kvar), np.maximum(kw, 0) * kvar_per_kw(power_factor), kvar)
