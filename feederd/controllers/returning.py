"""Loads that are held now and will be back by the time new commands start."""

import numpy as np

from feederd.controllers.leases import Leases
from feederd.controllers.thermostats import Thermostats
from feederd.model.appliance import RUNNING_KW
from feederd.model.arrays import Floats
from feederd.model.command import Action
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey


def free_draw_kw(
    survey: Survey,
    reading: Snapshot,
    leases: Leases,
    thermostats: Thermostats,
    forced_until_s: Floats,
    until_s: float,
) -> Floats:
    """What each appliance will draw before `until_s` if it gets no new command.

    A reading taken during a hold hides the held load. Deciding on it alone would release everything at
    once, so each load whose lease ends in time is added back, unless its state shows that it is done.
    A force-off is renewed, so its load stays away until `forced_until_s`.
    """
    stays_held = np.maximum(leases.until_s, forced_until_s) >= until_s
    hidden = leases.in_force(reading.time_s[survey.home]) & ~stays_held
    if not hidden.any():
        return reading.appliance_kw.copy()
    deficit_c = thermostats.deficit_c(reading.state)
    # Once its offset ends, a thermostat that has cut out waits until it has drifted again.
    resting = leases.is_action(Action.SETPOINT) & (deficit_c < 0)
    done = np.where(survey.is_thermal, thermostats.is_satisfied(reading.state) | resting, reading.state >= 1)
    gone = leases.had_state & np.isnan(reading.state) & ~survey.is_thermal
    # What was idle when it was forced off may have come to want power since: a cooled tank, a car come home.
    arrived = ~leases.had_state & ~np.isnan(reading.state)
    woken = (leases.baseline_kw <= RUNNING_KW) & np.where(
        survey.is_thermal, deficit_c >= thermostats.half_band_c, arrived
    )
    wanted_kw = np.where(woken, survey.rated_kw, leases.baseline_kw)
    return np.where(hidden & ~done & ~gone, np.fmax(reading.appliance_kw, wanted_kw), reading.appliance_kw)
