from collections import Counter

import numpy as np
import pytest

from feederd.inputs.site import load_site
from feederd.model.appliance import Kind
from feederd.model.errors import InputError
from feederd.simulation.demo import DEMO_HOURS, DEMO_START, write_demo_site
from feederd.simulation.modelled import ModelledHomes
from tests.simulation.scenes import run


@pytest.mark.parametrize("seed", [0, 1, 2026, 987654321])
def test_the_demo_is_the_papers_overload(tmp_path, seed):
    site = load_site(write_demo_site(tmp_path, seed))
    homes = ModelledHomes(site.survey, site.settings.zone, DEMO_START, seed)
    days = run(homes, DEMO_HOURS * 60)
    flow = site.grid.solve_series(days.kw, days.kvar)
    loading = flow.transformer_kva[:, 0] / 500

    for day in loading.reshape(2, -1):
        assert 1.4 <= day.max() <= 1.65
        assert (day > 1.1).sum() >= 120
        assert day[60:300].max() < 0.5
    assert 0.89 <= flow.home_min_pu.min() <= 0.93
    assert (flow.home_min_pu[abs(loading - 1) < 0.03] < 0.94).mean() < 0.02
    assert flow.home_max_pu.max() <= 1.06
    unswitchable_kw = days.kw.sum(axis=1) - days.appliance_kw[:, ~site.survey.is_thermal].sum(axis=1)
    assert unswitchable_kw.max() < 400
    assert not homes.service().missed_deadlines
    assert homes.service().outside_comfort_home_minutes < 0.001 * days.kw.size


def test_the_site_has_the_papers_shape(tmp_path):
    site = load_site(write_demo_site(tmp_path, 3))
    topology = site.grid.topology
    laterals = Counter(zip(topology.home_feeder.tolist(), topology.home_phase.tolist(), strict=True))
    assert list(laterals.values()) == [10] * 12
    assert topology.limit_kva.tolist() == [500]
    assert set(site.survey.kind) == set(Kind) - {Kind.BATTERY}
    assert site.settings.rewards.daily_budget == 100
    assert site.notes == ()


def test_transformers_are_grouped_into_three_levels(tmp_path):
    site = load_site(write_demo_site(tmp_path, 0, transformers=9))
    topology = site.grid.topology
    below = {name: len(topology.homes_below(index)) for index, name in enumerate(topology.transformers)}
    assert below == {"bulk1": 1080, "zone1": 960, "zone2": 120} | {f"tx{n}": 120 for n in range(1, 10)}
    assert Counter(topology.limit_kva.tolist()) == {24000: 1, 4000: 2, 500: 9}
    assert site.settings.rewards.daily_budget == 900
    assert site.grid.solve(np.full(1080, 4.0), np.full(1080, 1.3)).home_min_pu.min() > 0.94


def test_the_survey_depends_on_the_seed_alone(tmp_path):
    first, again, other = (
        (write_demo_site(tmp_path, seed).parent / "appliances.csv").read_text() for seed in (5, 5, 6)
    )
    assert first == again != other


@pytest.mark.parametrize("transformers", [0, -1, 4801])
def test_a_size_out_of_range_is_refused_with_nothing_written(tmp_path, transformers):
    with pytest.raises(InputError, match=f"from 1 to 4800, got {transformers}"):
        write_demo_site(tmp_path / "site", 0, transformers)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_a_clear_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write the demo site"):
        write_demo_site(tmp_path / "file", 0)
