"""Equation 11: what there is to spend on rewards, the coefficients that spend it, and who gets it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from feederd.model.arrays import Floats
from feederd.model.settings import RewardSettings
from feederd.settlement.rewards import reward_shift
from feederd.studies.confirming import ByHome
from feederd.studies.findings import divide


@dataclass(frozen=True)
class Terms:
    """A day's rewards are alpha times `energy`, plus beta times `voltage`."""

    energy: float
    voltage: float


@dataclass(frozen=True)
class Fit:
    """The largest coefficients that keep every day within `daily_amount`.

    `alpha` goes with the site's beta. It is NaN if the voltage term alone is too much, or if no energy was
    shifted. `beta_alone` goes with an alpha of 0. `scale` multiplies both of the site's coefficients.
    """

    daily_amount: float
    voltage_term: float
    alpha: float
    beta_alone: float
    scale: float


def add_up_terms(day: ByHome, settings: RewardSettings) -> Terms:
    unit = structs.replace(settings, alpha=1.0)
    return Terms(
        math.fsum(reward_shift(math.fsum(each.shifted_kwh for each in home), unit) for home in day.values()),
        math.fsum(each.own_voltage_gain + each.others_voltage_gain for home in day.values() for each in home),
    )


def fit_coefficients(days: Sequence[Terms], daily_amount: float, settings: RewardSettings) -> Fit:
    voltage = max(day.voltage for day in days)
    alphas = [(daily_amount - settings.beta * day.voltage) / day.energy for day in days if day.energy > 0]
    affordable = settings.beta * voltage <= daily_amount
    dearest = max(settings.alpha * day.energy + settings.beta * day.voltage for day in days)
    return Fit(
        daily_amount=daily_amount,
        voltage_term=settings.beta * voltage,
        alpha=min(alphas) if alphas and affordable else math.nan,
        beta_alone=divide(daily_amount, voltage),
        scale=divide(daily_amount, dearest),
    )


def save_on_supply(uncontrolled_kw: Floats, controlled_kw: Floats, price_per_kwh: float) -> float:
    """The saving over these minutes, if supply costs `a * kW**2` an hour.

    `a` makes the marginal cost at the mean uncontrolled load equal to the price. Energy that was not served
    is charged at that price too, so that only flattening the load counts as a saving.
    """
    mean_kw = float(uncontrolled_kw.mean())
    flattening = float(((uncontrolled_kw - mean_kw) ** 2 - (controlled_kw - mean_kw) ** 2).sum()) / 60
    return divide(price_per_kwh * flattening, 2 * mean_kw)


def trace_lorenz(amounts: Floats) -> Floats:
    """The share of the total that falls on the 0, 1, 2... homes with least. NaN if there is no total."""
    running: Floats = np.concatenate([[0.0], np.cumsum(np.sort(amounts))])
    return running * divide(1, float(running[-1]))


def measure_gini(amounts: Floats) -> float:
    """0 when every home has the same, and towards 1 when one has it all."""
    return 1 - 2 * divide(float(np.trapezoid(trace_lorenz(amounts))), len(amounts))


def measure_top_tenth(amounts: Floats) -> float:
    return 1 - float(np.interp(0.9 * len(amounts), np.arange(len(amounts) + 1), trace_lorenz(amounts)))
