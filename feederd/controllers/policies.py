"""The policies by name."""

from feederd.controllers.leases import Leases
from feederd.controllers.lookahead.policy import LookaheadPolicy
from feederd.controllers.memory import Memory
from feederd.controllers.paper import PaperPolicy
from feederd.controllers.situation import Strategy
from feederd.grid.loadflow import Grid
from feederd.model.settings import Policy, Settings
from feederd.model.survey import Survey


def build_strategy(
    grid: Grid, survey: Survey, settings: Settings, memory: Memory, leases: Leases
) -> Strategy | None:
    """The site's policy, or None if it only watches."""
    control = settings.control
    if control.policy == Policy.NONE:
        return None
    if control.policy == Policy.LOOKAHEAD:
        return LookaheadPolicy(grid, survey, settings, memory, leases)
    return PaperPolicy(survey, control.weights, settings.rhythm, watch_voltage=control.policy == Policy.PAPER)
