"""The policies by name."""

import numpy as np

from feederd.controllers.paper import PaperPolicy
from feederd.controllers.situation import Strategy
from feederd.controllers.zone import Limits
from feederd.grid.loadflow import Grid
from feederd.model.cycle import Rhythm
from feederd.model.settings import Policy, Settings
from feederd.model.survey import Survey


def site_limits(grid: Grid, settings: Settings) -> Limits:
    min_pu = np.full(len(grid.terminal_home), settings.network.min_pu)
    return Limits(grid.topology.limit_kva, min_pu, settings.network.max_pu)


def build_strategy(grid: Grid, survey: Survey, settings: Settings, rhythm: Rhythm) -> Strategy | None:
    """The site's policy, or None if it only watches."""
    control = settings.control
    if control.policy == Policy.NONE:
        return None
    limits = site_limits(grid, settings)
    return PaperPolicy(survey, limits, control.weights, rhythm, watch_voltage=control.policy == Policy.PAPER)
