"""Loads that are held now and will be back by the time new commands start."""

import numpy as np

from feederd.controllers.memory import LatestReadings, Leases
from feederd.controllers.thermostats import Thermostats
from feederd.model.arrays import Floats
from feederd.model.command import Action
from feederd.model.survey import Survey


def free_draw_kw(
    survey: Survey, latest: LatestReadings, leases: Leases, thermostats: Thermostats, until_s: float
) -> Floats:
    """What each appliance will draw before `until_s` if it gets no new command.

    A reading taken during a hold hides the held load. Deciding on it alone would release everything at
    once, so each load whose lease ends in time is added back, unless its state shows that it is done.
    """
    reading = latest.snapshot
    hidden = leases.in_force(reading.time_s[survey.home]) & (leases.until_s < until_s)
    # Once its offset ends, a thermostat that has cut out waits until it has drifted again.
    resting = leases.is_action(Action.SETPOINT) & (thermostats.deficit_c(reading.state) < 0)
    done = np.where(survey.is_thermal, thermostats.is_satisfied(reading.state) | resting, reading.state >= 1)
    gone = leases.had_state & np.isnan(reading.state) & ~survey.is_thermal
    returns = hidden & ~done & ~gone
    return np.where(returns, np.fmax(reading.appliance_kw, leases.baseline_kw), reading.appliance_kw)
