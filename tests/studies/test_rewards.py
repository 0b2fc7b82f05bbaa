import asyncio
import math

import numpy as np
import pytest

from feederd.daemon.playback import play_uncontrolled, play_unstored
from feederd.daemon.replay import replay
from feederd.model.money import REWARD_ITEMS
from feederd.model.settings import RewardSettings
from feederd.settlement.rewards import reward_homes
from feederd.storage.runs import RunKind
from feederd.studies import funding
from feederd.studies.rewards import settle, study_rewards
from feederd.studies.workers import ignore_progress
from tests.studies.sites import busy_scenario, in_this_process


def test_a_play_in_memory_earns_what_a_stored_one_does(tmp_path):
    scenario = busy_scenario(
        tmp_path, hours=26, span_m=120, limit_kva=16, tables='[control]\npolicy = "paper"'
    )
    summary, _ = asyncio.run(replay(scenario, RunKind.REPLAY, ignore_progress))
    stored = {
        entry
        for statement in summary.statements
        for home in statement.homes
        for entry in home.entries
        if entry.item in REWARD_ITEMS and entry.quantity
    }
    rewards = scenario.site.settings.rewards
    days = settle(scenario).days
    earned = {entry for day in days for entry in reward_homes(day, days[day], rewards) if entry.quantity}
    assert earned == stored
    assert len({entry.day for entry in stored}) == 2

    baseline = asyncio.run(play_uncontrolled(scenario, ignore_progress))
    assert (
        asyncio.run(play_unstored(scenario, baseline, ignore_progress)).figures
        == summary.outcomes[-1].figures
    )


def test_the_fitted_alpha_spends_the_budget(tmp_path):
    figures = study_rewards({0: busy_scenario(tmp_path)}, in_this_process(), 5000.0, 0.0).figures
    assert figures["fits"]["budget"].alpha > 20
    assert figures["evenness"]["budget"]["total"].mean == pytest.approx(5000, abs=0.1)
    assert figures["evenness"]["saving"]["total"].mean == 0


def test_alpha_fits_the_dearest_day():
    days = [funding.Terms(energy=2, voltage=40), funding.Terms(energy=5, voltage=10), funding.Terms(0, 0)]
    assert funding.fit_coefficients(days, 100, RewardSettings()).alpha == pytest.approx(18)


def test_no_alpha_fits_the_papers_worked_example():
    # 120 homes at 0.041 and 2.0 each: the voltage term is 240, against a saving of 100.
    fit = funding.fit_coefficients([funding.Terms(120 * 0.041, 120 * 2.0)], 100, RewardSettings())
    assert math.isnan(fit.alpha)
    assert (fit.voltage_term, fit.beta_alone, fit.scale) == pytest.approx((240, 100 / 240, 100 / 338.4))


def test_flattening_saves_and_merely_serving_less_does_not():
    peaky, flat = np.repeat([150.0, 50.0], 60), np.full(120, 100.0)
    assert funding.save_on_supply(peaky, flat, 0.2) == pytest.approx(0.001 * (150**2 + 50**2 - 2 * 100**2))
    assert funding.save_on_supply(flat, flat - 10, 0.2) < 0


@pytest.mark.parametrize("seed", range(5))
def test_gini_is_half_the_relative_mean_difference(seed):
    amounts = np.random.default_rng(seed).exponential(size=30)
    difference = np.abs(amounts[:, None] - amounts).mean()
    assert funding.measure_gini(amounts) == pytest.approx(difference / amounts.mean() / 2)
    assert funding.measure_top_tenth(amounts) == pytest.approx(np.sort(amounts)[-3:].sum() / amounts.sum())


@pytest.mark.parametrize("amounts", [np.zeros(4), np.zeros(0)])
def test_nothing_has_no_evenness(amounts):
    assert math.isnan(funding.measure_gini(amounts))
    assert math.isnan(funding.measure_top_tenth(amounts))
