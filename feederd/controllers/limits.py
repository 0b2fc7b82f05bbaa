"""The limits in force: the site's own, as operators' overrides have changed them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from feederd.controllers.coverage import find_homes, select_active
from feederd.grid.loadflow import Flow, Grid
from feederd.grid.topology import Topology
from feederd.model.arrays import Floats, Ints
from feederd.model.override import Override, OverrideKind
from feederd.model.settings import NetworkSettings
from feederd.model.survey import Survey


@dataclass(frozen=True)
class Cap:
    """An override's limit on the summed load of a feeder or of one home."""

    override: int
    name: str
    kva: float
    homes: Ints
    terminals: Ints

    def power(self, flow: Flow) -> complex:
        """The homes' kW + j kvar, without the losses of their lines."""
        return complex(flow.terminal_va[self.terminals].sum()) / 1000


@dataclass(frozen=True)
class Limits:
    """What the selection aims for. `min_pu` has one entry for each terminal; -inf leaves it unwatched.

    `amps` is for each of `Watch.conductors`, and `imbalance_kva` for each of `Watch.balanced`.
    `set_by` gives the override's number for each transformer whose `kva` is a temporary one.
    """

    kva: Floats
    min_pu: Floats
    max_pu: float
    amps: Floats
    imbalance_kva: Floats
    caps: tuple[Cap, ...] = ()
    set_by: Mapping[int, int] = field(default_factory=dict)


def site_limits(grid: Grid, network: NetworkSettings) -> Limits:
    return Limits(
        kva=grid.topology.limit_kva,
        min_pu=np.full(len(grid.terminal_home), network.min_pu),
        max_pu=network.max_pu,
        amps=grid.watch.conductors.limit_amps,
        imbalance_kva=np.full(len(grid.watch.balanced), network.max_imbalance_kva or np.inf),
    )


def override_limits(
    limits: Limits, overrides: Sequence[Override], survey: Survey, grid: Grid, at: datetime
) -> Limits:
    """Apply the `limit` overrides that are in force. Of several on one target, the lowest holds."""
    asked = [
        (each.limit_kva, each)
        for each in select_active(overrides, at, OverrideKind.LIMIT)
        if each.limit_kva is not None and each.appliance is None
    ]
    if not asked:
        return limits
    kva, set_by = limits.kva.copy(), {}
    caps: dict[tuple[str | None, str | None], Cap] = {}
    for limit_kva, override in sorted(asked, key=lambda pair: -pair[0]):
        if (name := override.home or override.feeder) is None:
            for transformer in _find_transformers(override, grid.topology):
                kva[transformer], set_by[transformer] = limit_kva, override.id
        elif len(homes := find_homes(override, survey, grid.topology)):
            terminals = np.flatnonzero(np.isin(grid.terminal_home, homes))
            caps[override.home, override.feeder] = Cap(override.id, name, limit_kva, homes, terminals)
    # What a home sheds for its own cap counts toward its feeder's, so the smallest goes first.
    ordered = sorted(caps.values(), key=lambda cap: (len(cap.homes), cap.override))
    return replace(limits, kva=kva, caps=tuple(ordered), set_by=set_by)


def _find_transformers(override: Override, topology: Topology) -> list[int]:
    if override.transformer is None:
        return [int(root) for root in np.flatnonzero(topology.parent < 0)]
    return [index for index, name in enumerate(topology.transformers) if name == override.transformer]
