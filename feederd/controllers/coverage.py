"""Which homes and appliances an override covers. A target that no longer exists covers nothing."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from feederd.grid.topology import Topology
from feederd.model.arrays import Ints
from feederd.model.override import Override, OverrideKind
from feederd.model.survey import Survey


def select_active(overrides: Iterable[Override], at: datetime, *kinds: OverrideKind) -> list[Override]:
    """Those of the given kinds that are in force, oldest first."""
    active = (each for each in overrides if each.kind in kinds and each.start <= at < each.until)
    return sorted(active, key=lambda each: each.id)


def find_homes(override: Override, survey: Survey, topology: Topology) -> Ints:
    if override.home is not None:
        home = survey.home_index.get(override.home)
        return _indices() if home is None else _indices(home)
    if override.feeder is not None:
        if override.feeder not in topology.feeders:
            return _indices()
        return np.flatnonzero(topology.home_feeder == topology.feeders.index(override.feeder))
    if override.transformer is not None:
        if override.transformer not in topology.transformers:
            return _indices()
        return topology.homes_below(topology.transformers.index(override.transformer))
    return np.arange(len(survey.homes))


def find_appliances(override: Override, survey: Survey, topology: Topology) -> Ints:
    if override.appliance is not None:
        position = survey.index.get((override.home or "", override.appliance))
        return _indices() if position is None else _indices(position)
    homes = find_homes(override, survey, topology)
    if len(homes) == 1:
        # Opt-outs come by the thousand, so one home must not cost a pass over the survey.
        first, beyond = np.searchsorted(survey.home, [homes[0], homes[0] + 1])
        return np.arange(first, beyond, dtype=np.int64)
    return np.flatnonzero(np.isin(survey.home, homes))


def _indices(*positions: int) -> Ints:
    return np.array(positions, dtype=np.int64)
