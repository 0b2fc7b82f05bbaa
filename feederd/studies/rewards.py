"""The rewards that a budget or a supply-cost saving can pay for, and how evenly burden and pay fall."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_DOWN, Context, Decimal
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from msgspec import structs

from feederd.daemon.playback import MINUTE, Scenario, play_controlled
from feederd.model.arrays import Floats
from feederd.model.days import local_day
from feederd.model.money import to_cents
from feederd.model.settings import Policy, RewardSettings
from feederd.model.survey import Survey
from feederd.reports import drawing
from feederd.reports.wording import format_money, format_number, format_share
from feederd.settlement.rewards import reward_homes
from feederd.studies import funding
from feederd.studies.confirming import ByHome, ConfirmingJournal
from feederd.studies.findings import Findings, Spread, Table, remark_on_seeds
from feederd.studies.subject import BySeed
from feederd.studies.watching import Watched, watch_uncontrolled, with_homes
from feederd.studies.workers import Workers, ignore_progress

_LABELS = {"burden": "Energy shifted", "budget": "Pay within the budget", "saving": "Pay within the saving"}


@dataclass(frozen=True)
class Settled:
    days: dict[date, ByHome]
    daily_saving: float


def study_rewards(
    scenarios: BySeed, workers: Workers, budget: float | None, saving: float | None
) -> Findings:
    """`budget` defaults to the site's, and `saving` to what the plays save on a quadratic supply cost."""
    settings = scenarios[min(scenarios)].site.settings
    rewards = settings.rewards
    settled = workers.run(
        "Playing and settling", {seed: partial(settle, each) for seed, each in scenarios.items()}
    )
    if budget is None and rewards.daily_budget is not None:
        budget = float(rewards.daily_budget)
    modelled_saving = Spread.over(each.daily_saving for each in settled.values()).mean
    amounts = {"budget": budget, "saving": float(np.fmax(modelled_saving, 0)) if saving is None else saving}
    terms = [funding.add_up_terms(day, rewards) for each in settled.values() for day in each.days.values()]
    fits = {
        name: funding.fit_coefficients(terms, amount, rewards)
        for name, amount in amounts.items()
        if amount is not None
    }

    by_home = {"burden": [_add_up_burden(settled[seed], scenarios[seed].site.survey) for seed in scenarios]}
    for name, fit in fits.items():
        by_home[name] = [_pay(settled[seed], scenarios[seed].site.survey, rewards, fit) for seed in scenarios]
    evenness = {
        name: {
            "total": Spread.over(each.sum() for each in seeds),
            "gini": Spread.over(map(funding.measure_gini, seeds)),
            "top_tenth_share": Spread.over(map(funding.measure_top_tenth, seeds)),
        }
        for name, seeds in by_home.items()
    }
    hundredths = partial(format_number, decimals=2)
    rows = [
        [
            ", ".join(filter(None, [_LABELS[name], "kWh" if name == "burden" else settings.currency])),
            each["total"].spell(hundredths),
            each["gini"].spell(hundredths),
            each["top_tenth_share"].spell(format_share),
        ]
        for name, each in evenness.items()
    ]
    remarks = [*remark_on_seeds(len(scenarios)), f"The policy is {settings.control.policy}."]
    remarks += [_describe(name, fit, rewards, settings.currency) for name, fit in fits.items()]
    if saving is None:
        remarks.append(
            "The saving is modelled: supply cost grows with the square of the load, "
            f"at a marginal {settings.tariff.price_per_kwh} a kWh at the mean load."
        )
    figures: dict[str, object] = {
        "policy": settings.control.policy,
        "currency": settings.currency,
        "site_coefficients": {"alpha": rewards.alpha, "beta": rewards.beta},
        "modelled_daily_saving": modelled_saving,
        "fits": fits,
        "evenness": evenness,
        "days": terms,
    }
    table = Table(["Over the whole play", "Total", "Gini", "Top tenth's share"], rows)
    return Findings(table, remarks, figures, _draw(by_home, min(scenarios)))


def settle(scenario: Scenario) -> Settled:
    settings, before = scenario.site.settings, watch_uncontrolled(scenario)
    watched, journal = Watched(scenario.make_homes(), scenario.site), ConfirmingJournal(scenario)
    played = with_homes(scenario, watched)
    asyncio.run(play_controlled(played, before.baseline, journal, journal.keep_readings, ignore_progress))
    journal.settle_through(local_day(scenario.end - MINUTE, settings.zone))
    price = float(settings.tariff.price_per_kwh)
    saving = funding.save_on_supply(before.load.kw.sum(axis=1), watched.load().kw.sum(axis=1), price)
    return Settled(journal.days, saving / len(journal.days))


def _add_up_burden(settled: Settled, survey: Survey) -> Floats:
    """The confirmed kWh of each home that has an appliance."""
    kwh = np.zeros(len(survey.homes))
    for day in settled.days.values():
        for home, confirmations in day.items():
            kwh[survey.home_index[home]] += math.fsum(each.shifted_kwh for each in confirmations)
    return kwh[np.unique(survey.home)]


def _pay(settled: Settled, survey: Survey, settings: RewardSettings, fit: funding.Fit) -> Floats:
    """What settlement pays those homes at the fitted alpha. If none fits, it scales the site's down."""
    alpha = settings.alpha if math.isnan(fit.alpha) else fit.alpha
    fitted = structs.replace(settings, alpha=alpha, daily_budget=Decimal(str(fit.daily_amount)))
    paid = np.zeros(len(survey.homes))
    for day, confirmed in settled.days.items():
        for entry in reward_homes(day, confirmed, fitted):
            paid[survey.home_index[entry.home]] -= float(entry.amount)
    return paid[np.unique(survey.home)]


def _describe(name: str, fit: funding.Fit, settings: RewardSettings, currency: str) -> str:
    amount = f"A {name} of {format_money(to_cents(fit.daily_amount), currency)} a day"
    if not math.isnan(fit.alpha):
        return f"{amount} pays for alpha {_round_down(fit.alpha)}, at beta {settings.beta:g}."
    if fit.voltage_term <= fit.daily_amount:
        return f"{amount} sets no bound on alpha: no shifted energy was confirmed."
    return (
        f"{amount} pays for no alpha: at beta {settings.beta:g}, the voltage term alone reaches "
        f"{format_money(to_cents(fit.voltage_term), currency)}. Beta {_round_down(fit.beta_alone)} fits with "
        f"alpha 0. In the site's proportion, alpha {_round_down(fit.scale * settings.alpha)} fits with "
        f"beta {_round_down(fit.scale * settings.beta)}."
    )


def _round_down(coefficient: float) -> str:
    """Three significant figures that still fit."""
    return f"{Context(prec=3, rounding=ROUND_DOWN).create_decimal(str(coefficient)):f}"


@drawing.chart_style()
def _draw(by_home: Mapping[str, Sequence[Floats]], seed: int) -> Figure:
    figure, (lorenz, against) = drawing.make_panels(2, 2, 3.2)
    keys = lorenz.plot([0, 100], [0, 100], color=drawing.MUTED, linestyle=":", label="Even shares")
    colours = [colour for policy, colour in drawing.POLICY_COLOURS.items() if policy != Policy.NONE]
    for (name, (amounts, *_)), colour in zip(by_home.items(), colours, strict=False):
        curve = 100 * funding.trace_lorenz(amounts)
        # Pay under the two amounts often has one curve, so the second is dashed.
        dashes = "--" if name == "saving" else "-"
        keys += lorenz.plot(np.linspace(0, 100, len(curve)), curve, dashes, color=colour, label=_LABELS[name])
        if name != "burden":
            against.scatter(by_home["burden"][0], amounts, s=12, color=colour, alpha=0.7, linewidths=0)
    lorenz.set(title=f"Lorenz curves, seed {seed}", xlabel="% of homes, least first", ylabel="% of the total")
    against.set(title="Each home's pay against its burden", xlabel="Energy shifted, kWh", ylabel="Pay")
    drawing.add_legend(figure, keys)
    return figure
