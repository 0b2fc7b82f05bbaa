"""Small sites, and ways to run and command them."""

from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.appliance import Appliance, Kind
from feederd.model.command import Action, Command
from feederd.model.days import to_datetime
from feederd.model.survey import Survey

BRISBANE = ZoneInfo("Australia/Brisbane")
WEDNESDAY = datetime(2026, 1, 14, tzinfo=BRISBANE)
RATED_KW = {
    Kind.EV: 3.6,
    Kind.WATER_HEATER: 3.6,
    Kind.AIR_CONDITIONER: 2.3,
    Kind.POOL_PUMP: 1.2,
    Kind.DISHWASHER: 1.5,
    Kind.WASHER: 1.1,
    Kind.DRYER: 2.0,
    Kind.BATTERY: 5.0,
}


def street(homes, *kinds, **answers):
    """Homes that each have one appliance of every kind given, or of all kinds."""
    names = [f"h{number}" for number in range(homes)]
    rows = [
        Appliance(h, kind.label, kind, RATED_KW[kind], **answers) for h in names for kind in kinds or Kind
    ]
    return Survey(names, rows)


def command(survey, position, action, start_s, minutes=4, offset_c=None):
    row, start = survey.appliances[position], to_datetime(start_s)
    until = start + timedelta(minutes=minutes)
    return Command(
        home=row.home, appliance=row.name, action=action, start=start, until=until, offset_c=offset_c
    )


def command_all(survey, action, first, last, offset_c=None):
    """A controller that keeps every appliance under one command from minute `first` up to `last`."""

    def control(minute, time_s):
        everyone = range(len(survey)) if first <= minute < last else ()
        return [command(survey, each, action, time_s, 1, offset_c) for each in everyone]

    return control


def random_commands(survey, seed, start_s, minutes, count):
    """Commands of every action, length and lead time, keyed by the minute in which each is sent."""
    rng = np.random.default_rng(seed)
    sent = {}
    for minute in rng.integers(0, minutes, count).tolist():
        action = list(Action)[rng.integers(4)]
        offset_c = rng.uniform(-2, 2) if action is Action.SETPOINT else None
        starts_s = start_s + 60 * (minute + int(rng.integers(0, 6)))
        one = command(survey, rng.integers(len(survey)), action, starts_s, int(rng.integers(0, 16)), offset_c)
        sent.setdefault(minute, []).append(one)
    return sent


def actions_in_force(survey, sent, start_s, minutes):
    """The protocol read literally: each command overwrites everything from its start onwards."""
    actions = np.full((minutes, len(survey)), "", dtype=object)
    for minute in sorted(sent):
        for each in sent[minute]:
            first, last = (int(time.timestamp() - start_s) // 60 for time in (each.start, each.until))
            column = survey.index[each.home, each.appliance]
            actions[first:, column] = ""
            actions[first:last, column] = each.action.value
    return actions


def run(homes, minutes, control=lambda minute, time_s: ()):
    """Step the homes, and return each field with a row for each minute."""
    rows = []
    for minute in range(minutes):
        homes.apply(control(minute, homes.time_s))
        step = homes.step()
        seen = step.snapshot
        rows.append(
            {
                "kw": step.kw,
                "kvar": step.kvar,
                "time_s": seen.time_s,
                "metered_kw": seen.kw,
                "volts": seen.volts,
                "appliance_kw": seen.appliance_kw,
                "state": seen.state,
                "backlog_kwh": homes.backlog_kwh(),
            }
        )
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
