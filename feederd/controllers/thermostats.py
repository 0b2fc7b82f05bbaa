"""What a tank's or a room's temperature implies about its thermostat."""

import numpy as np

from feederd.model.appliance import RUNNING_KW, Kind
from feederd.model.arrays import Bools, Floats
from feederd.model.survey import Survey

# Below this share of its rating, a running air conditioner is taken to be an inverter.
_PART_LOAD = 0.9
# The share of its rating that an inverter is counted on to give up for each degree.
_INVERTER_SHARE_PER_C = 0.25


class Thermostats:
    """Temperatures as a `deficit_c`: degrees from the set point toward discomfort, for heating and cooling.

    Every result is NaN or False for an appliance that is not thermal or reports no temperature.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._heats = survey.kind == Kind.WATER_HEATER
        self.toward_discomfort: Floats = np.where(self._heats, -1.0, 1.0)
        self.half_band_c: Floats = survey.dead_band_c / 2
        self.comfort_limit_c = self.deficit_c(np.where(self._heats, survey.min_c, survey.max_c))

    def deficit_c(self, temp_c: Floats) -> Floats:
        return (temp_c - self._survey.setpoint_c) * self.toward_discomfort

    def is_satisfied(self, temp_c: Floats) -> Bools:
        """Whether it is past the point at which the thermostat cuts out."""
        return self.deficit_c(temp_c) <= -self.half_band_c

    def offset_relief_kw(self, temp_c: Floats, draw_kw: Floats, offset_c: Floats | float) -> Floats:
        """The power that relaxing the set point really sheds: none if the thermostat would carry on."""
        deficit_c = self.deficit_c(temp_c)
        cuts_out = (deficit_c <= offset_c - self.half_band_c) & (draw_kw > RUNNING_KW)
        modulates = ~self._heats & (draw_kw < _PART_LOAD * self._survey.rated_kw) & ~np.isnan(deficit_c)
        eased_kw = np.minimum(draw_kw, _INVERTER_SHARE_PER_C * offset_c * self._survey.rated_kw)
        stays_comfortable = offset_c + self.half_band_c <= self.comfort_limit_c
        return np.where(stays_comfortable, np.where(modulates, eased_kw, draw_kw * cuts_out), 0.0)
