"""A street whose appliances answer commands, with an operator's desk and the dispatcher between them."""

from datetime import timedelta
from itertools import count

import numpy as np
from msgspec.structs import replace

from feederd.controllers.overrides import enforce
from feederd.model.command import Action
from feederd.model.override import Override, OverrideKind
from feederd.model.reading import kvar_per_kw
from tests.streets import Bench, snapshot


def charging(homes=6, prefix="h"):
    return {f"{prefix}{number}.ev": (7, number / (homes + 1)) for number in range(1, homes + 1)}


def key_of(adjustment):
    return f"{adjustment.command.home}.{adjustment.command.appliance}"


def true_flow(grid, kw):
    return grid.solve(kw, np.maximum(kw, 0) * kvar_per_kw(0.95))


class Desk(Bench):
    """`now` is the next cycle. Appliances obey `off`, unless they are in `deaf`."""

    def __init__(self, *arguments, **layout):
        super().__init__(*arguments, **layout)
        self.rhythm = self.controller.rhythm
        self.overrides, self.leases, self.sent, self.deaf = [], {}, [], set()
        self._ids = count(1)

    def add(self, kind, cycles=100, **target):
        """Make an override just before the next cycle, and return the commands that it sets off."""
        at = self._just_before
        until = self.now + cycles * self.rhythm.period
        number, kind = next(self._ids), OverrideKind(kind)
        self.overrides.append(
            Override(id=number, kind=kind, author="ann", reason="works", start=at, until=until, **target)
        )
        return self.enforce(at)

    def remove(self, number):
        at = self._just_before
        self.overrides = [replace(each, until=at) if each.id == number else each for each in self.overrides]
        return self.enforce(at)

    @property
    def _just_before(self):
        return self.now - self.rhythm.period * 0.4

    def enforce(self, at):
        """Every call also checks that a second one would add nothing."""
        called_for = self._send(self._called_for(at))
        assert self._called_for(at) == []
        return called_for

    def _called_for(self, at):
        current = [each for each in self.overrides if each.until > at]
        in_force = [each for each in self.leases.values() if each.command.until > at]
        survey, topology = self.site.survey, self.site.grid.topology
        return enforce(current, in_force, self.controller.latest, survey, topology, self.rhythm, at)

    def _send(self, adjustments):
        sent = {key_of(each): each for each in adjustments}
        assert len(sent) == len(adjustments)
        self.leases |= sent
        self.sent += adjustments
        self.controller.note_dispatched(each.command for each in adjustments)
        return sent

    def held(self, at=None):
        at = at or self.now
        commands = {key: each.command for key, each in self.leases.items()}
        return {key for key, each in commands.items() if each.action != Action.RELEASE and at < each.until}

    def cycle(self, wanted, volts=None, **readings):
        """Read, decide, dispatch and enforce. `volts` maps the homes' kW to their voltages."""
        off = {key for key in self.held() - self.deaf if self.leases[key].command.action == Action.OFF}
        drawn = {key: (0 if key in off else kw, state) for key, (kw, state) in wanted.items()}
        self.readings = snapshot(self.site.survey, self.now, drawn, **readings)
        if volts:
            self.readings.volts[:] = volts(np.nan_to_num(self.readings.kw, nan=1)) + 0 * self.readings.kw
        self.decision = self.controller.decide(self.now, self.readings, self.overrides)
        chosen = self._send(self.decision.adjustments)
        self.enforce(self.now + self.rhythm.lead + timedelta(milliseconds=20))
        self.now += self.rhythm.period
        return chosen

    def alarmed(self, kind):
        return [alarm.subject for alarm in self.decision.alarms if alarm.kind == kind]
