"""The policies by name."""

from feederd.controllers.paper import PaperPolicy
from feederd.controllers.situation import Strategy
from feederd.grid.loadflow import Grid
from feederd.model.cycle import Rhythm
from feederd.model.settings import Policy, Settings
from feederd.model.survey import Survey


def build_strategy(grid: Grid, survey: Survey, settings: Settings, rhythm: Rhythm) -> Strategy | None:
    """The site's policy, or None if it only watches."""
    control = settings.control
    if control.policy == Policy.NONE:
        return None
    return PaperPolicy(survey, control.weights, rhythm, watch_voltage=control.policy == Policy.PAPER)
