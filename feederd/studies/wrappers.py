"""Homes with something changed: lost readings, deaf appliances, or more load."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from feederd.model.command import Command
from feederd.model.prices import DayAhead, Plans
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey
from feederd.simulation.homes import Homes, Minute, Service

# Keeps these draws apart from each other's, and from those of the homes with the same seed.
_LOSS_STREAM, _DEAF_STREAM = 1, 2


class Wrapper:
    """Passes everything through to the homes inside."""

    def __init__(self, homes: Homes) -> None:
        self._homes = homes

    @property
    def time_s(self) -> float:
        return self._homes.time_s

    def apply(self, commands: Iterable[Command]) -> None:
        self._homes.apply(commands)

    def follow(self, day_ahead: DayAhead) -> None:
        self._homes.follow(day_ahead)

    def step(self) -> Minute:
        return self._homes.step()

    def backlog_kwh(self) -> float:
        return self._homes.backlog_kwh()

    def service(self) -> Service:
        return self._homes.service()


class LosingReadings(Wrapper):
    """Each home's reading is lost whole, by its own chance in each minute."""

    def __init__(self, homes: Homes, survey: Survey, share: float, seed: int) -> None:
        super().__init__(homes)
        self._appliance_home, self._share = survey.home, share
        self._random = np.random.default_rng([seed, _LOSS_STREAM])

    def step(self) -> Minute:
        minute = super().step()
        sent = minute.snapshot
        heard = np.where(self._random.random(len(minute.kw)) < self._share, np.nan, 1.0)
        by_home = (column * heard for column in (sent.time_s, sent.kw, sent.kvar, sent.volts))
        by_appliance = (column * heard[self._appliance_home] for column in (sent.appliance_kw, sent.state))
        return replace(minute, snapshot=Snapshot(*by_home, *by_appliance))


class IgnoringCommands(Wrapper):
    """A share of the appliances, drawn once, never obeys."""

    def __init__(self, homes: Homes, survey: Survey, share: float, seed: int) -> None:
        super().__init__(homes)
        order = np.random.default_rng([seed, _DEAF_STREAM]).permutation(len(survey))
        deaf = (survey.appliances[position] for position in order[: round(share * len(survey))])
        self._deaf = {(appliance.home, appliance.name) for appliance in deaf}

    def apply(self, commands: Iterable[Command]) -> None:
        super().apply([each for each in commands if (each.home, each.appliance) not in self._deaf])


class Grown(Wrapper):
    """Each home stands for `factor` homes that act as one. Its survey is `grow_survey`'s."""

    def __init__(self, homes: Homes, factor: float) -> None:
        super().__init__(homes)
        self._factor = factor

    def follow(self, day_ahead: DayAhead) -> None:
        if plans := day_ahead.plans:
            each = Plans(plans.home_kw / self._factor, plans.appliances, plans.appliance_kw / self._factor)
            day_ahead = replace(day_ahead, plans=each)
        super().follow(day_ahead)

    def step(self) -> Minute:
        minute, factor = super().step(), self._factor
        sent = minute.snapshot
        snapshot = replace(
            sent,
            kw=sent.kw * factor,
            kvar=sent.kvar * factor,
            appliance_kw=sent.appliance_kw * factor,
            # Recorded volts belong to the recorded load.
            volts=np.full_like(sent.volts, np.nan),
        )
        return Minute(minute.kw * factor, minute.kvar * factor, snapshot)

    def backlog_kwh(self) -> float:
        return super().backlog_kwh() * self._factor


def grow_survey(survey: Survey, factor: float) -> Survey:
    grown = (
        replace(
            each,
            rated_kw=each.rated_kw * factor,
            capacity_kwh=each.capacity_kwh and each.capacity_kwh * factor,
        )
        for each in survey.appliances
    )
    return Survey(survey.homes, grown)
