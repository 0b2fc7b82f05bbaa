"""The indices against the tables of Vivekananthan et al."""

import numpy as np
import pytest

from feederd.controllers import indices
from feederd.model.appliance import Appliance, Kind
from feederd.model.survey import Survey
from feederd.model.window import parse_window

# Kind, Table III's priority and index, Table I's regions and Table IV's index.
HOUSE_ONE = [
    (Kind.WATER_HEATER, 1, 0.143, "07:00-20:00", 0.542),
    (Kind.POOL_PUMP, 7, 1.0, "22:00-16:00", 0.75),
    (Kind.AIR_CONDITIONER, 2, 0.286, "16:00-22:00", 0.25),
    (Kind.EV, 4, 0.571, "B", 0.458),
    (Kind.DISHWASHER, 3, 0.429, "20:00-22:00", 0.083),
    (Kind.WASHER, 5, 0.714, "18:00-20:00", 0.083),
    (Kind.DRYER, 6, 0.857, "23:00-01:00", 0.083),
]


@pytest.fixture
def house():
    rows = [
        Appliance("h", kind.label, kind, 1, place, parse_window(hours))
        for kind, place, _, hours, _ in HOUSE_ONE
    ]
    return Survey(["h"], rows)


def test_table_iii_priority(house):
    assert indices.priority_index(house).round(3).tolist() == [row[2] for row in HOUSE_ONE]


def test_table_iv_flexibility(house):
    assert indices.flexibility_index(house).round(3).tolist() == [row[4] for row in HOUSE_ONE]


@pytest.mark.parametrize(("kva", "expected"), [(1, [0.4348, 0.2778, 0.9091]), (2, [0.8696, 0.5556, 0.1818])])
def test_table_vi_power_similarity(kva, expected):
    assert indices.power_similarity_index(np.array([2.3, 3.6, 1.1]), kva).round(4).tolist() == expected


def test_power_similarity_never_goes_negative():
    assert indices.power_similarity_index(np.array([1.0]), 5).tolist() == [0]


@pytest.mark.parametrize(
    ("kind", "state", "expected"),
    [
        (Kind.WATER_HEATER, 56, 0.5),
        (Kind.WATER_HEATER, 66, 1),
        (Kind.WATER_HEATER, 40, 0),
        (Kind.AIR_CONDITIONER, 22, 1),
        (Kind.AIR_CONDITIONER, 25, 0.75),
        (Kind.AIR_CONDITIONER, 31, 0),
        (Kind.EV, 0.62, 0.62),
        (Kind.POOL_PUMP, 0.25, 0.25),
        (Kind.WASHER, 0.25, 0.75),
    ],
)
def test_table_v_satisfaction(kind, state, expected):
    survey = Survey(["h"], [Appliance("h", "it", kind, 1)])
    assert indices.satisfaction_index(survey, np.array([state])) == pytest.approx([expected])


def test_high_power_is_relative_to_the_largest_home_and_ignores_export():
    assert indices.high_power_index(np.array([5.0, 3.0, -2.0])).tolist() == [1, 0.6, 0]
    assert indices.high_power_index(np.array([-1.0, 0.0])).tolist() == [0, 0]


def test_rank_is_scaled_within_each_phase_and_is_one_where_homes_cannot_be_told_apart():
    rank = indices.voltage_rank(np.array([1.0, 2.0, 5.0, 9.0, 4.0, 4.0]), np.array([0, 0, 0, 1, 2, 2]))
    assert rank.tolist() == [0, 0.25, 1, 1, 1, 1]
