"""Plays homes against a running daemon, and measures what its commands achieve."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from threading import Event

from feederd.daemon.playback import MINUTE, Progress, Scenario, play_uncontrolled
from feederd.field.link import Link
from feederd.field.meters import spell_readings
from feederd.field.pace import Pace
from feederd.field.prices import PriceFetcher
from feederd.model.cycle import Rhythm
from feederd.model.days import to_datetime
from feederd.model.outcome import Outcome
from feederd.model.reading import Snapshot
from feederd.simulation.gauge import Gauge


@dataclass(frozen=True)
class Result:
    """`played` ends where the play did. `readings` counts those sent."""

    played: Scenario
    uncontrolled: Outcome
    controlled: Outcome
    readings: int


class Field:
    """The homes move a minute at a time, so cycles shorter than that report the same minute again."""

    def __init__(
        self,
        scenario: Scenario,
        rhythm: Rhythm,
        link: Link,
        pace: Pace,
        progress: Progress,
        prices: PriceFetcher | None = None,
    ) -> None:
        site = scenario.site
        self._scenario, self._rhythm = scenario, rhythm
        self._link, self._pace, self._progress = link, pace, progress
        self._prices = prices
        self._homes = scenario.make_homes()
        self._gauge = Gauge(
            site.grid, site.survey, site.settings.network, scenario.start.timestamp(), scenario.minutes
        )
        self._snapshot = Snapshot.empty(site.survey)
        self._readings = self._commands = 0

    def play(self, stop: Event) -> Result:
        """Play to the scenario's end, or until `stop` is set."""
        scenario = self._scenario
        # What was dispatched before these homes existed was meant for others.
        self._link.receive_commands()
        self._take_plans(scenario.start)
        self._run_through(scenario.start)
        for cycle in self._cycles():
            for instant in self._pace.approach(cycle):
                if stop.is_set():
                    return self._measure()
                self._obey()
                self._run_through(instant)
            if cycle < scenario.end:
                self._report(cycle)
                self._take_plans(cycle)
        self._pace.finish(scenario.start, scenario.end)
        return self._measure()

    def _cycles(self) -> Iterator[datetime]:
        """Each cycle that is still to come, and then one more, by which the last has been dispatched."""
        scenario, period, now = self._scenario, self._rhythm.period, self._pace.now
        cycle = self._rhythm.cycle_of(scenario.start)
        while cycle < scenario.end:
            if cycle >= scenario.start and (now is None or cycle > now):
                yield cycle
            cycle += period
        yield cycle

    def _obey(self) -> None:
        if commands := self._link.receive_commands():
            self._homes.apply(commands)
            self._link.acknowledge(commands)
            self._commands += len(commands)

    def _take_plans(self, now: datetime) -> None:
        for day_ahead in self._prices.fetch_new(now) if self._prices else ():
            self._homes.follow(day_ahead)

    def _run_through(self, instant: datetime) -> None:
        """Run every minute that has started by `instant`."""
        last_s = min(instant, self._scenario.start + (self._scenario.minutes - 1) * MINUTE).timestamp()
        while self._homes.time_s <= last_s:
            minute = self._homes.step()
            self._gauge.record(minute)
            self._snapshot = minute.snapshot
            self._progress(1)

    def _report(self, cycle: datetime) -> None:
        if readings := spell_readings(self._scenario.site.survey, self._snapshot, cycle):
            self._link.send_readings(readings)
            self._readings += len(readings)

    def _measure(self) -> Result:
        played = replace(self._scenario, end=to_datetime(self._homes.time_s))
        baseline = asyncio.run(play_uncontrolled(played, lambda minutes: None))
        figures = self._gauge.figures(self._homes, self._commands, baseline.missed_deadlines)
        controlled = Outcome(played.site.settings.control.policy, figures, self._gauge.trace())
        return Result(played, baseline.outcome, controlled, self._readings)
