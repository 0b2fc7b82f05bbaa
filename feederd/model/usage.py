"""How homes have used power on recent days, by the quarter-hour of the local clock."""

from dataclasses import dataclass

from feederd.model.arrays import Floats

SLOT_MINUTES = 15
SLOTS = 96
DAYS_REMEMBERED = 7


@dataclass(frozen=True)
class Usage:
    """Means over readings, indexed [day, home or appliance, slot], oldest day first. NaN where none came.

    The last day is the one on which it was drawn up, so it is incomplete; a new site has no readings at all.
    `base_kw` is the home's total less the appliances that it reported, so solar makes it negative.
    `state_share` is the share of readings that gave the appliance's state: a car plugged in, a job asked for.
    """

    base_kw: Floats
    appliance_kw: Floats
    state_share: Floats
