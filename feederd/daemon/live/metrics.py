"""Prometheus metrics. No label names a home, so the number of series does not grow with homes."""

from collections import Counter as Tally
from collections.abc import Callable, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from feederd.feeds.service import Health
from feederd.model.alarm import CYCLE_ALARMS
from feederd.model.command import Action, Command
from feederd.model.decision import Decision

_VA_PER_KVA = 1000


class Metrics:
    def __init__(self, site: str, health: Callable[[], Health]) -> None:
        self.registry = CollectorRegistry()
        self._site = site
        ProcessCollector(registry=self.registry)
        leader = self._gauge("leader", "1 on the daemon that decides and dispatches.")
        leader.labels(site).set_function(lambda: health().leader)
        self._gauge("database_up", "1 while the database answers.").labels(site).set_function(
            lambda: health().database
        )
        self._cycle = self._gauge(
            "last_cycle_timestamp_seconds", "The last cycle decided, on the daemon's clock."
        )
        self._missed = self._gauge("missed_cycles", "Cycles skipped in this run, by any of its leaders.")
        self._alarms = self._gauge("alarms", "Alarms that the last cycle reported.", "kind")
        self._load = self._gauge(
            "transformer_load_voltamperes", "Load flow of the last readings.", "transformer"
        )
        self._limit = self._gauge("transformer_limit_voltamperes", "The limit in force.", "transformer")
        self._readings = self._counter("readings", "Readings offered to this daemon.", "outcome")
        self._commands = self._counter("commands", "Commands that this daemon dispatched.", "action")
        self.note_readings(0, 0, 0)
        self.note_commands(())

    def note_readings(self, accepted: int, duplicates: int, rejected: int) -> None:
        for outcome, count in (("accepted", accepted), ("duplicate", duplicates), ("rejected", rejected)):
            self._readings.labels(self._site, outcome).inc(count)

    def note_commands(self, commands: Sequence[Command]) -> None:
        tally = Tally(command.action for command in commands)
        for action in Action:
            self._commands.labels(self._site, action).inc(tally[action])

    def note_decision(self, decision: Decision, missed_cycles: int) -> None:
        states, tally = decision.transformers, Tally(alarm.kind for alarm in decision.alarms)
        self._cycle.labels(self._site).set(decision.cycle.timestamp())
        self._missed.labels(self._site).set(missed_cycles)
        for kind in CYCLE_ALARMS:
            self._alarms.labels(self._site, kind).set(tally[kind])
        for name, kva, limit_kva in zip(states.names, states.kva, states.limit_kva, strict=True):
            self._load.labels(self._site, name).set(kva * _VA_PER_KVA)
            self._limit.labels(self._site, name).set(limit_kva * _VA_PER_KVA)

    def forget_decisions(self) -> None:
        """A standby, or a changed network, must not keep showing the last leader's figures."""
        for gauge in (self._cycle, self._missed, self._alarms, self._load, self._limit):
            gauge.clear()

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"feederd_{name}", meaning, ("site", *labels), registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"feederd_{name}", meaning, ("site", *labels), registry=self.registry)
