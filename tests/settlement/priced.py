"""Made-up published days."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.days import to_datetime
from feederd.model.prices import Congestion, DayAhead, Horizon, Plans, PricedDay, RealTime

NODES = ("tr1/main/a", "tr1/main/b")


def make_day(day=date(2026, 1, 15), zone="Europe/London", minutes=60, price=0.2, plan_kw=1.0, real_time=None):
    """h1 is on the first node and h3 on the second, which a transformer makes 0.10 dearer in interval 18.

    `real_time` gives both nodes' price from a cycle's start, in minutes since the day's.
    """
    horizon = Horizon.of(day, ZoneInfo(zone), minutes)
    edges_s, shape = horizon.edges_s, (2, len(horizon.hours))
    energy, plan_kw = np.broadcast_to(price, shape) * 1.0, np.broadcast_to(plan_kw, shape) * 1.0
    added = np.zeros(shape)
    added[1, 18] = 0.1
    day_ahead = DayAhead(
        horizon,
        NODES,
        homes=("h1", "h3"),
        home_node=np.array([0, 1]),
        price=energy + added,
        energy_price=energy,
        congestion=(Congestion("transformer tr1", np.array([1]), added[1:]),),
        plans=Plans(plan_kw, (("h1", "ev"), ("h3", "tank")), plan_kw / 2),
        mismatch_kw=(40.0, 3.0, 0.0),
    )
    starts_s = np.arange(edges_s[0] // 240 * 240, edges_s[-1], 240) if real_time else ()
    cycles = (
        RealTime(to_datetime(s), to_datetime(s + 240), NODES, np.full(2, real_time((s - edges_s[0]) / 60)))
        for s in starts_s
    )
    return PricedDay(day_ahead, tuple(cycles))
