"""A six-home street that its cars overload every evening."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

from feederd.studies.subject import load_scenarios
from feederd.studies.workers import Workers
from tests.streets import cars, write_site

TANKS = [f"h{number},tank,water_heater,3.6" for number in (1, 2, 3)]
DISHWASHERS = [f"h{number},dishwasher,dishwasher,1.8" for number in (4, 5, 6)]


def write_busy_site(folder, **options):
    return write_site(folder, [*cars(), *TANKS, *DISHWASHERS], **{"limit_kva": 28, **options})


def busy_scenario(folder, hours=24, seed=0, **options):
    return load_scenarios(write_busy_site(folder, **options), [], range(seed, seed + 1), hours)[seed]


def in_this_process():
    return Workers(ThreadPoolExecutor(1), lambda description, total: nullcontext(lambda done: None))
