from dataclasses import replace
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from msgspec import structs

from feederd.model.settings import Policy
from feederd.reports.customer_charts import draw_rewards
from feederd.reports.drawing import (
    POLICY_COLOURS,
    export_figure,
    make_panels,
    set_local_time_axis,
    thin_series,
)
from feederd.reports.load_chart import draw_transformer_load
from feederd.reports.loading import choose_charted
from feederd.reports.rewards import rank_earners
from feederd.reports.voltage_charts import draw_voltage_profile
from tests.reports.made_up import START, make_summary


def test_load_chart_draws_each_outcome_against_the_limit():
    summary = make_summary(zones=2)
    source, busiest, _ = draw_transformer_load(summary).axes
    assert source.get_title(loc="left") == "Transformer source: 12 homes, no limit"
    assert len(source.lines) == 2
    assert [max(line.get_ydata()) for line in busiest.lines] == [750, 560, 500]
    assert [line.get_color() for line in busiest.lines[:2]] == [
        POLICY_COLOURS[Policy.NONE],
        POLICY_COLOURS[Policy.PAPER],
    ]


def test_no_two_policies_share_a_colour():
    assert len(set(POLICY_COLOURS.values())) == len(Policy)


def test_time_axis_follows_the_local_clock_through_a_change():
    summary = make_summary(start=datetime(2026, 3, 29, tzinfo=UTC))
    summary = replace(summary, settings=structs.replace(summary.settings, timezone="Europe/London"))
    (panel,) = draw_transformer_load(summary).axes
    utc_hours = {label.get_text(): label.get_position()[0] % 1 * 24 for label in panel.get_xticklabels()}
    assert utc_hours["30 Mar"] == pytest.approx(23)


def test_the_root_and_whatever_is_still_overloaded_are_charted_first():
    summary = make_summary(homes=40, zones=20)
    summary.controlled.trace.transformer_kva[:, 1:] = 100
    summary.controlled.trace.transformer_kva[5, 3] = 501
    assert choose_charted(summary) == [0, 3, 20, 19]


@pytest.mark.parametrize("length", [1, 99, 100, 101, 2880])
def test_thinning_keeps_the_worst_minute(length):
    values = np.random.default_rng(length).normal(size=length)
    values[1::7] = np.nan
    times, thinned = thin_series(60.0 * np.arange(length), values, np.fmax, 100)
    assert len(times) == len(thinned) <= 100
    assert np.nanmax(thinned) == np.nanmax(values)


def test_profile_shows_the_weakest_transformers_homes_by_phase():
    summary = make_summary(zones=2)
    panels = draw_voltage_profile(summary).axes
    assert [panel.lines[0].get_xdata().tolist() for panel in panels] == [[35, 185], [85, 235], [135, 285]]
    assert [min(line.get_ydata()) for line in panels[2].lines] == pytest.approx([0.91, 0.96, 0.94])


@pytest.mark.parametrize("homes", [2, 60, 61, 5760])
def test_reward_chart_covers_the_money_paid(homes):
    summary = make_summary(homes=homes, minutes=10)
    (panel,) = draw_rewards(rank_earners(summary.statements), "AUD").axes
    steps = [patch.get_data() for patch in panel.patches]
    area = sum((step.values - step.baseline) @ np.diff(step.edges) for step in steps)
    assert area == pytest.approx(float(summary.rewards_total))


def test_load_chart_exports_alone_whatever_the_users_matplotlib_settings():
    summary = make_summary()
    svg = export_figure(draw_transformer_load(summary), "svg")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "timezone": "Asia/Tokyo"}):
        figure = draw_transformer_load(summary)
        assert export_figure(figure, "svg") == svg
    assert "limit 500 kVA" in "".join(ElementTree.fromstring(svg).itertext())
    assert export_figure(figure, "png").startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("min_ticks", [2, 4])
def test_a_run_of_any_length_has_a_readable_time_axis(min_ticks):
    summary = make_summary(minutes=1)
    _, (panel,) = make_panels(1, 1, 1.0)
    for minutes in np.geomspace(1, 2 * 365 * 1440, 120).round():
        set_local_time_axis(panel, replace(summary, end=START + timedelta(minutes=minutes)), min_ticks)
        assert 2 <= len(panel.get_xticks()) <= 13
