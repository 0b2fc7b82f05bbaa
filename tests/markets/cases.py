"""Random homes, and their convex problem written for cvxpy straight from the paper's equations."""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from feederd.markets.nodal.loads import Batteries, Cars, HomeLoads, Jobs, Stores


def random_loads(rng, homes, intervals, battery_share=0.3):
    """Homes of all five classes, with weights that suit prices of about 0.1 to 1."""
    hours = np.full(
        intervals, 0.25 if intervals > 50 else 0.5 if intervals > 25 else max(1, 24 // intervals), float
    )
    clock = (np.arange(intervals) + 0.5) * 24 / intervals
    fixed_kw = rng.uniform(0.6, 1.4, (homes, 1)) * (0.3 + 0.8 * np.exp(-(((clock - 19) / 2.5) ** 2)))
    sun = np.maximum(np.cos((clock - 12) * np.pi / 12), 0)
    return HomeLoads(
        homes=tuple(f"h{index}" for index in range(homes)),
        hours=hours,
        fixed_kw=fixed_kw,
        variance_kw2=(0.2 * fixed_kw) ** 2,
        solar_kw=np.outer(rng.uniform(1, 3, homes) * (rng.random(homes) < 0.3), sun),
        cars=_random_cars(rng, _owners(rng, homes, 0.6), hours),
        stores=_random_stores(rng, _owners(rng, homes, 0.6), _owners(rng, homes, 0.7), clock),
        jobs=_random_jobs(rng, _owners(rng, homes, 0.5), _owners(rng, 3 * homes, 0.8) // 3, hours),
        batteries=_random_batteries(rng, _owners(rng, homes, battery_share)),
    )


def _owners(rng, homes, share):
    return np.sort(rng.permutation(homes)[: int(np.ceil(share * homes))])


def _names(label, count):
    return tuple(f"{label}{index}" for index in range(count))


def _random_sessions(rng, count, hours):
    """Each session's first interval, its open intervals, and the hours waited by each."""
    intervals = len(hours)
    opens = (rng.uniform(0.4, 0.9, count) * intervals).astype(np.int64)
    place = (np.arange(intervals) - opens[:, None]) % intervals
    return opens, place < np.ceil(rng.uniform(0.4, 0.7, (count, 1)) * intervals), place * hours


def _random_cars(rng, home, hours):
    count = len(home)
    _, is_open, waited = _random_sessions(rng, count, hours)
    return Cars(
        home=home,
        names=_names("ev", count),
        max_kw=rng.choice([2.4, 3.6, 7.0], (count, 1)) * is_open,
        energy_kwh=rng.uniform(6, 18, count),
        wait_price=rng.uniform(0.0005, 0.003, (count, 1)) * waited,
        evenness=rng.uniform(0.003, 0.01, count),
        shortfall_weight=rng.uniform(0.2, 2, count),
    )


def _random_jobs(rng, pumps, wet, hours):
    home = np.concatenate([pumps, wet])
    count, unbroken = len(home), np.arange(len(home)) >= len(pumps)
    opens, is_open, waited = _random_sessions(rng, count, hours)
    running_kw = rng.uniform(0.8, 2.2, count)
    return Jobs(
        home=home,
        names=_names("job", count),
        max_kw=running_kw[:, None] * is_open,
        energy_kwh=running_kw * np.where(unbroken, rng.uniform(0.6, 2.2, count), rng.uniform(3, 7, count)),
        wait_price=rng.uniform(0.0005, 0.003, (count, 1)) * waited,
        evenness=rng.uniform(0.01, 0.03, count),
        running_kw=running_kw,
        opens=opens,
        unbroken=unbroken,
    )


def _random_stores(rng, tanks, rooms, clock):
    home = np.concatenate([tanks, rooms])
    count, is_tank = len(home), np.arange(len(home)) < len(tanks)
    tank, day = is_tank[:, None], np.ones(len(clock))

    def either(for_tank, for_room):
        return np.where(is_tank, rng.uniform(*for_tank, count), rng.uniform(*for_room, count))

    setpoint_c = either((58, 65), (23, 25))
    in_use = tank | (rng.random((count, 1)) < 0.3) | (clock < 8) | (clock > 16)
    showers = np.exp(-(((clock - 7) / 1.5) ** 2)) + np.exp(-(((clock - 20) / 2) ** 2))
    min_c = (setpoint_c - either((8, 12), (3, 4)))[:, None] * day
    min_c[is_tank, -1] = setpoint_c[is_tank]
    return Stores(
        home=home,
        names=_names("store", count),
        max_kw=either((2.4, 3.6), (2, 2.6))[:, None] * in_use,
        drawn_kw=either((0.6, 1.2), (0, 0))[:, None] * showers,
        ambient_c=np.where(tank, 20, 28 + 4 * np.cos((clock - 15) * np.pi / 12)),
        loss_per_hour=either((0.005, 0.01), (0.25, 0.45)),
        gain_c_per_kwh=either((2.5, 4), (-3, -2.2)),
        start_c=setpoint_c,
        setpoint_c=setpoint_c,
        min_c=min_c,
        max_c=setpoint_c[:, None] + np.where(in_use, either((5, 8), (3, 4))[:, None], 20),
        comfort_weight=either((0.0005, 0.002), (0.02, 0.08))[:, None] * in_use,
        evenness=rng.uniform(0.003, 0.01, count),
    )


def _random_batteries(rng, home):
    count = len(home)
    capacity_kwh, wear_weight = rng.uniform(5, 14, count), rng.uniform(0.005, 0.03, count)
    return Batteries(
        home=home,
        names=_names("battery", count),
        charge_kw=rng.uniform(2, 5, count),
        discharge_kw=rng.uniform(2, 5, count),
        start_kwh=capacity_kwh * rng.uniform(0.3, 0.7, count),
        min_kwh=0.2 * capacity_kwh,
        capacity_kwh=capacity_kwh,
        wear_weight=wear_weight,
        cycling_weight=wear_weight * rng.uniform(0, 0.8, count),
    )


def model_homes(loads):
    """Each home's net kW, the total discomfort, and the constraints, with on/off loads relaxed."""
    net_kw, discomfort, constraints = cp.Constant(loads.fixed_kw - loads.solar_kw), cp.Constant(0), []
    for group, kw, cost, limits in model_classes(loads):
        rows = np.arange(len(group))
        owner = csr_array((np.ones(len(group)), (group.home, rows)), shape=(len(loads.homes), len(group)))
        net_kw, discomfort, constraints = net_kw + owner @ kw, discomfort + cost, constraints + limits
    return net_kw, discomfort, constraints


def model_classes(loads):
    """For each class that has appliances: its data, its power, its discomfort and its constraints."""
    for group, model in zip(loads.schedulable, (_cars, _stores, _jobs, _batteries), strict=True):
        if len(group):
            kw = cp.Variable((len(group), len(loads.hours)))
            yield group, kw, *model(group, kw, np.tile(loads.hours, (len(group), 1)))


def _weighted_squares(weight, value):
    return cp.sum(cp.multiply(weight, cp.square(value)))


def _timing(group, kw, hours):
    waiting = cp.sum(cp.multiply(group.wait_price * hours, kw))
    return waiting + _weighted_squares(group.evenness[:, None] * hours, kw)


def _cars(cars, kw, hours):
    """Equations 10-11."""
    lacking_kwh = cars.energy_kwh - kw @ hours[0]
    cost = _weighted_squares(cars.shortfall_weight, lacking_kwh) + _timing(cars, kw, hours)
    return cost, [kw >= 0, kw <= cars.max_kw, lacking_kwh >= 0]


def _jobs(jobs, kw, hours):
    return _timing(jobs, kw, hours), [kw >= 0, kw <= jobs.max_kw, kw @ hours[0] == jobs.energy_kwh]


def _stores(stores, kw, hours):
    """Equations 12-13, with temperatures measured from the set point."""
    alpha = 1 - np.exp(-stores.loss_per_hour[:, None] * hours)
    beta = stores.gain_c_per_kwh[:, None] * hours
    setpoint_c = stores.setpoint_c[:, None]
    above_c = cp.Variable(kw.shape)
    before_c = cp.hstack([stores.start_c[:, None] - setpoint_c, above_c[:, :-1]])
    leak_c = cp.multiply(alpha, stores.ambient_c - setpoint_c - before_c)
    min_c, max_c = _attainable_limits(stores, alpha, beta)
    cost = _weighted_squares(stores.comfort_weight * hours, above_c)
    return cost + _weighted_squares(stores.evenness[:, None] * hours, kw), [
        above_c == before_c + leak_c + cp.multiply(beta, kw - stores.drawn_kw),
        above_c >= min_c - setpoint_c,
        above_c <= max_c - setpoint_c,
        kw >= 0,
        kw <= stores.max_kw,
    ]


def _attainable_limits(stores, alpha, beta):
    """The comfort limits, each moved to the nearest temperature that can be reached."""
    min_c, max_c = stores.min_c.copy(), stores.max_c.copy()
    span_c = np.array([stores.start_c, stores.start_c])
    for t in range(alpha.shape[1]):
        span_c = span_c + alpha[:, t] * (stores.ambient_c[:, t] - span_c) - beta[:, t] * stores.drawn_kw[:, t]
        span_c += np.sort([np.zeros(len(stores)), beta[:, t] * stores.max_kw[:, t]], axis=0)
        min_c[:, t], max_c[:, t] = np.minimum(min_c[:, t], span_c[1]), np.maximum(max_c[:, t], span_c[0])
        span_c = np.clip(span_c, min_c[:, t], max_c[:, t])
    return min_c, max_c


def _batteries(batteries, kw, hours):
    """Equations 14-16. Since -xy = ((x - y)^2 - x^2 - y^2) / 2, equation 14 is a sum of squares."""
    flow = cp.multiply(np.sqrt(hours), kw)
    neighbours = np.full(hours.shape[1], 2.0)
    neighbours[[0, -1]] = 1
    half = batteries.cycling_weight[:, None] / 2
    cost = _weighted_squares(batteries.wear_weight[:, None] - half * neighbours, flow)
    cost += _weighted_squares(half, flow[:, 1:] - flow[:, :-1])
    charge_kwh = cp.Variable(kw.shape)
    return cost, [
        charge_kwh == cp.hstack([batteries.start_kwh[:, None], charge_kwh[:, :-1]]) + cp.multiply(hours, kw),
        charge_kwh >= batteries.min_kwh[:, None],
        charge_kwh <= batteries.capacity_kwh[:, None],
        charge_kwh[:, -1] == batteries.start_kwh,
        kw <= batteries.charge_kw[:, None] * batteries.open_share,
        kw >= -batteries.discharge_kw[:, None] * batteries.open_share,
    ]


def planned_kw(loads, group, plans):
    """The rows of `plans` for one class of appliance."""
    rows = {key: row for row, key in enumerate(plans.appliances)}
    keys = zip(group.home, group.names, strict=True)
    return plans.appliance_kw[[rows[loads.homes[home], name] for home, name in keys]]


def assert_whole_runs(loads, plans):
    """Each job has its energy, in open intervals with one at most part used, unbroken if it must be."""
    jobs = loads.jobs
    job_kw = planned_kw(loads, jobs, plans)
    np.testing.assert_allclose(job_kw @ loads.hours, jobs.energy_kwh, atol=1e-7)
    for kw, max_kw, opens, unbroken in zip(job_kw, jobs.max_kw, jobs.opens, jobs.unbroken, strict=True):
        kw, max_kw = np.roll(kw, -opens), np.roll(max_kw, -opens)
        assert ((kw >= 0) & (kw <= max_kw + 1e-9)).all()
        running = np.flatnonzero(kw)
        partial = running[kw[running] < max_kw[running] - 1e-9]
        assert len(partial) <= 1
        if unbroken:
            assert (np.diff(running) == 1).all()
            assert set(partial) <= {running[-1]}
