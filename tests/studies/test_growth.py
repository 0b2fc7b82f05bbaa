import math
from types import SimpleNamespace

import numpy as np
import pytest

from feederd.daemon.scenarios import with_policy
from feederd.model.appliance import Kind
from feederd.model.settings import Policy
from feederd.studies import growth
from tests.studies.sites import busy_scenario


@pytest.mark.parametrize("last", [-1, 0, 1, 11, 29, 30])
def test_bisection_finds_the_last_year_that_holds(last):
    tried = growth.bisect_years(lambda year: growth.Year(year, 1.0 if year <= last else 1.1, 1.0, 0, 0))
    assert growth.count_years(tried) == max(last, 0)
    assert len(tried) == 5


def test_each_part_of_the_criterion_ends_a_year():
    assert growth.Year(1, 1.02, 0.9, 0, 50).failures == []
    assert growth.Year(1, 1.0, math.nan, 0, 0).failures == []
    assert growth.Year(1, 1.03, 0.89, 1, 0).failures == ["overload", "satisfaction", "deadlines"]


def test_satisfaction_is_the_worst_kind_on_the_worst_day():
    def trace(tanks, rooms):
        series = {Kind.WATER_HEATER: tanks, Kind.AIR_CONDITIONER: rooms, Kind.EV: (tanks[1] ** 4,) * 2}
        satisfaction = {kind: np.repeat(days, 24) for kind, days in series.items()}
        return SimpleNamespace(time_s=np.arange(48) * 3600.0, satisfaction=satisfaction)

    kept = growth.measure_satisfaction_kept(
        trace((1.0, 0.8), (0.5, 0.5)), trace((1.0, 0.6), (0.45, math.nan))
    )
    assert kept == pytest.approx(0.75)


def test_load_grows_from_the_year_in_which_the_peak_meets_the_limit(tmp_path):
    scenario = with_policy(busy_scenario(tmp_path), Policy.NONE)
    zero = growth.find_year_zero(scenario)
    assert zero.baseline.outcome.figures.peak_kva == pytest.approx(28, rel=0.002)
    first, later = (growth.play_year(scenario, zero, year) for year in (0, 11))
    assert first.failures == []
    assert later.failures == ["overload"]
    assert later.half_hour_loading / first.half_hour_loading == pytest.approx(799 / 500, rel=0.01)
