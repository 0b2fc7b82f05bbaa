"""When each household is up, out and back."""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Bools, Floats
from feederd.simulation.chance import Dice
from feederd.simulation.timeline import Day

# Section IV of Vivekananthan et al.: 90% of homes are empty from 8 am to 5 pm on weekdays.
COMMUTING_SHARE = 0.9
WEEKEND_OUTING_SHARE = 0.4


@dataclass(frozen=True)
class Routine:
    """Each home's day, in wall-clock minutes. `evening` is when it comes back, if it `goes_out`."""

    day: Day
    wake: Floats
    leave: Floats
    evening: Floats
    bed: Floats
    goes_out: Bools
    laundry: Floats
    does_laundry: Bools


def draw_routine(seed: int, homes: int, day: Day) -> Routine:
    dice = Dice(seed, "routine", homes, day.date)
    if day.is_weekday:
        goes_out = Dice(seed, "commuters", homes).happens(COMMUTING_SHARE)
        wake, leave, evening = dice.around(390, 60), dice.around(480, 30), dice.between(1010, 1170)
    else:
        goes_out = dice.happens(WEEKEND_OUTING_SHARE)
        wake, leave, evening = dice.around(470, 90), dice.around(660, 90), dice.around(1020, 180)
    free_by_day = ~goes_out & dice.happens(0.7)
    laundry = np.where(free_by_day, dice.between(540, 900), evening + dice.between(10, 150))
    return Routine(day, wake, leave, evening, dice.around(1360, 75), goes_out, laundry, dice.happens(0.55))
