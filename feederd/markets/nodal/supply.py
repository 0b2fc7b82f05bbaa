"""What it costs to supply each node (equation 1), and the reserve against forecast error (equation 24)."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from feederd.grid.topology import Topology
from feederd.markets.nodal.laterals import Laterals
from feederd.model.arrays import Floats
from feederd.model.settings import NodalSettings, Settings, TariffSettings

# The default cost, in flat prices: half when idle, one at 40% of a node's capacity, and 1.75 at all of it.
IDLE_PRICE = 0.5
RISE_TO_CAPACITY = 1.25
# A home's share of capacity is held within these, so that an odd or absent rating still gives usable prices.
CAPACITY_PER_HOME_KW = (1.0, 4.0)


@dataclass(frozen=True)
class SupplyCost:
    """An hour of `kw` at a node costs `quadratic * kw**2 + linear * kw`.

    `quadratic` is a column with a row for each node. `linear` has an entry for each interval, or just one.
    """

    quadratic: Floats
    linear: Floats

    @classmethod
    def of(cls, topology: Topology, laterals: Laterals, settings: Settings) -> "SupplyCost":
        nodal, flat = settings.nodal, reference_price(settings)
        if nodal.cost_a is None:
            share_kw = _share_capacity_kva(topology) * settings.homes.power_factor
            capacity_kw = np.clip(share_kw, *CAPACITY_PER_HOME_KW)[laterals.transformer] * laterals.home_count
            quadratic = RISE_TO_CAPACITY * flat / (2 * capacity_kw)
        else:
            quadratic = np.full(len(laterals), nodal.cost_a)
        return cls(
            quadratic[:, None], np.array([IDLE_PRICE * flat if nodal.cost_b is None else nodal.cost_b])
        )

    def plus(self, wholesale: Floats) -> "SupplyCost":
        return SupplyCost(self.quadratic, self.linear + wholesale)

    def marginal(self, node_kw: Floats) -> Floats:
        return 2 * self.quadratic * node_kw + self.linear

    def total(self, node_kw: Floats, hours: Floats) -> float:
        return float(((self.quadratic * node_kw + self.linear) * node_kw * hours).sum())


def reference_price(settings: Settings) -> float:
    """The flat price, which sets the scale of every default. A free tariff sets none."""
    return float(abs(settings.tariff.price_per_kwh) or TariffSettings().price_per_kwh)


def size_reserve(node_variance_kw2: Floats, nodal: NodalSettings) -> Floats:
    """Supply less mean demand, such that the shortage exceeds `shortage_kw` with `shortage_risk`."""
    return NormalDist().inv_cdf(1 - nodal.shortage_risk) * np.sqrt(node_variance_kw2) - nodal.shortage_kw


def _share_capacity_kva(topology: Topology) -> Floats:
    """For each transformer, a home's equal share of the tightest limit at or above it."""
    share_kva = np.empty(len(topology.transformers))
    for transformer, parent in enumerate(topology.parent):
        own_kva = topology.limit_kva[transformer] / max(1, len(topology.homes_below(transformer)))
        share_kva[transformer] = own_kva if parent < 0 else min(own_kva, share_kva[parent])
    return share_kva
