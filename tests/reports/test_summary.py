import json
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from msgspec import structs

from feederd.model.outcome import Figures
from feederd.model.settings import Policy
from feederd.reports.summary import summary_json, summary_table
from feederd.reports.verdict import list_shortfalls, state_headline
from feederd.reports.wording import format_number, format_share
from tests.reports.made_up import CALM, HOSTILE, OVERLOADED, TRIMMED, make_summary, render


def test_json_holds_every_figure_as_a_plain_number():
    after = replace(TRIMMED, commands=np.int64(3), peak_kva=np.float32(560), min_voltage_pu=np.nan)
    summary = make_summary(homes=2, after=after)
    summary = replace(summary, statements=summary.statements * 2)

    result = json.loads(json.dumps(summary_json(summary, Path("report.html")), allow_nan=False))

    assert set(result["controlled"]) == {field.name for field in fields(Figures)}
    assert result["policies"] == {"none": result["uncontrolled"], "paper": result["controlled"]}
    assert result["uncontrolled"]["overload_kvah"] == 800
    assert repr(result["controlled"]["commands"]) == "3"
    assert result["controlled"]["min_voltage_pu"] is None
    assert result["rewards_total"] == "4.00"
    assert (result["start"], result["report"]) == ("2026-01-14T14:00:00Z", "report.html")


def test_table_has_a_column_for_each_policy_and_cuts_nothing_at_80_columns():
    after = replace(TRIMMED, energy_kwh=12_345_678.9, wet_cycles=23_456, wet_cycles_cut=1_234)
    policies = [Policy.PAPER, Policy.LOOKAHEAD]  # the demo's, which is the widest table

    text = render(summary_table(make_summary(after=after, policies=policies)))

    share = next(line for line in text.splitlines() if "Share of overload" in line)
    assert [word for word in share.split() if "%" in word] == ["100%"] + ["25%"] * len(policies)
    assert text.count("12,345,678.9") == len(policies)
    assert "15 Jan 2026, 00:00 to 17 Jan 2026, 00:00" in text
    assert "…" not in text


def test_a_run_without_control_has_one_column():
    text = render(summary_table(make_summary(after=OVERLOADED, policies=[Policy.NONE])))
    assert text.count("750.0") == 1
    assert "With no control, the network went outside its limits." in text


def test_users_text_stays_text_in_the_terminal():
    summary = make_summary()
    settings = structs.replace(summary.settings, name=HOSTILE, currency="[/x]:smile:")
    text = render(summary_table(replace(summary, settings=settings)), width=200)
    assert "[/b]\\x1b[2J" in text
    assert "[/x]:smile:" in text


@pytest.mark.parametrize(
    ("before", "after", "headline"),
    [
        (CALM, CALM, "The network stayed within its limits, with or without control."),
        (OVERLOADED, CALM, "Control kept the network within its limits."),
        (OVERLOADED, TRIMMED, "Control removed 75% of the overload, but some overload remains."),
        (
            OVERLOADED,
            replace(CALM, overload_kvah=0.001, low_voltage_home_minutes=1),
            "Control removed >99% of the overload, but some overload and low voltage remain.",
        ),
        (
            OVERLOADED,
            replace(CALM, unsolved_minutes=1),
            "Control removed all the overload, but some voltage collapse remains.",
        ),
        (
            replace(CALM, low_voltage_home_minutes=10),
            replace(CALM, low_voltage_home_minutes=4),
            "Control removed 60% of the time at low voltage, but some low voltage remains.",
        ),
        (TRIMMED, OVERLOADED, "Control did not keep the network within its limits."),
        (CALM, TRIMMED, "Control did not keep the network within its limits."),
    ],
)
def test_headline_claims_no_more_than_the_figures(before, after, headline):
    assert state_headline(*make_summary(before=before, after=after).outcomes) == headline


@pytest.mark.parametrize(
    "field", ["overload_kvah", "low_voltage_home_minutes", "high_voltage_home_minutes", "unsolved_minutes"]
)
def test_each_kind_of_violation_is_a_shortfall(field):
    summary = make_summary(after=replace(CALM, **{field: 37}))
    (sentence,) = list_shortfalls(*summary.outcomes, summary.settings.network)
    assert " 37" in sentence
    assert "remains" in state_headline(*summary.outcomes)


def test_rounding_hides_nothing():
    assert [format_number(value, 1) for value in (0, -1e-12, 1e-12, 0.04, 1234.56, np.inf)] == [
        *("0.0", "0.0", "0.0"),
        *("<0.1", "1,234.6", "n/a"),
    ]
    assert [format_share(share) for share in (0, 0.001, 0.999, 1, 1.001)] == [
        *("0%", "<1%", ">99%"),
        *("100%", ">100%"),
    ]


def test_tables_load_no_matplotlib_and_the_report_no_pyplot():
    script = (
        "import sys, feederd.reports.summary, feederd.reports.statement; print('matplotlib' in sys.modules);"
        "import feederd.reports.html; print('matplotlib' in sys.modules, 'matplotlib.pyplot' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["False", "True", "False"]
