"""Everything a controller carries from one cycle to the next."""

from collections.abc import Iterable

import numpy as np

from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.command import Action, Command
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey

ACTION_CODES = {action: code for code, action in enumerate(Action)}


class Memory:
    """Named columns, which start at a given value when first asked for.

    Each part of a controller keeps its state here and nowhere else, so that this one object is all that
    has to be saved for a restart.
    """

    def __init__(self, survey: Survey, transformers: tuple[str, ...]) -> None:
        self._sizes = {"home": len(survey.homes), "appliance": len(survey), "transformer": len(transformers)}
        self._columns: dict[tuple[str, str], Floats] = {}

    def per_home(self, name: str, initial: float = np.nan) -> Floats:
        return self._column("home", name, initial)

    def per_appliance(self, name: str, initial: float = np.nan) -> Floats:
        return self._column("appliance", name, initial)

    def per_transformer(self, name: str, initial: float = np.nan) -> Floats:
        return self._column("transformer", name, initial)

    def _column(self, axis: str, name: str, initial: float) -> Floats:
        return self._columns.setdefault((axis, name), np.full(self._sizes[axis], initial))


class LatestReadings:
    """The newest reading that each home has sent, however old."""

    def __init__(self, survey: Survey, memory: Memory) -> None:
        self._survey = survey
        self.snapshot = Snapshot(
            time_s=memory.per_home("reading_time_s"),
            kw=memory.per_home("reading_kw"),
            kvar=memory.per_home("reading_kvar"),
            volts=memory.per_home("reading_volts"),
            appliance_kw=memory.per_appliance("reading_kw"),
            state=memory.per_appliance("reading_state"),
        )

    def is_news(self, arrived: Snapshot) -> Bools:
        """Which homes' readings are newer than those already held."""
        return ~np.isnan(arrived.time_s) & ~(arrived.time_s <= self.snapshot.time_s)

    def update(self, arrived: Snapshot) -> None:
        homes = self.is_news(arrived)
        appliances = homes[self._survey.home]
        held = self.snapshot
        np.copyto(held.time_s, arrived.time_s, where=homes)
        np.copyto(held.kw, arrived.kw, where=homes)
        np.copyto(held.kvar, arrived.kvar, where=homes)
        np.copyto(held.volts, arrived.volts, where=homes)
        np.copyto(held.appliance_kw, arrived.appliance_kw, where=appliances)
        np.copyto(held.state, arrived.state, where=appliances)


class Leases:
    """The last command that each appliance was sent.

    Commands that follow one another without a break form one hold, which began at `since_s`.
    `baseline_kw` is what the appliance would draw without it.
    """

    def __init__(self, survey: Survey, memory: Memory) -> None:
        self._survey = survey
        self._action = memory.per_appliance("lease_action")
        self.since_s = memory.per_appliance("lease_since_s", -np.inf)
        self.until_s = memory.per_appliance("lease_until_s", -np.inf)
        self.baseline_kw = memory.per_appliance("lease_baseline_kw", 0.0)
        self._had_state = memory.per_appliance("lease_had_state", 0.0)

    @property
    def had_state(self) -> Bools:
        """Whether the appliance was reporting a state when it was chosen."""
        return self._had_state > 0

    def prepare(self, appliances: Ints, baseline_kw: Floats, state: Floats) -> None:
        """Note how these appliances stood when they were chosen. Only `record` puts a lease in force."""
        self.baseline_kw[appliances] = baseline_kw
        self._had_state[appliances] = ~np.isnan(state)

    def record(self, commands: Iterable[Command]) -> None:
        for command in commands:
            position = self._survey.index.get((command.home, command.appliance))
            if position is None:
                continue
            start_s = command.start.timestamp()
            if command.action == Action.RELEASE:
                self.until_s[position] = min(self.until_s[position], start_s)
                continue
            if start_s > self.until_s[position]:
                self.since_s[position] = start_s
            self.until_s[position] = command.until.timestamp()
            self._action[position] = ACTION_CODES[command.action]

    def is_action(self, action: Action) -> Bools:
        matches: Bools = self._action == ACTION_CODES[action]
        return matches

    def in_force(self, time_s: Floats | float) -> Bools:
        return (self.since_s <= time_s) & (time_s < self.until_s)

    def holds_off(self, time_s: Floats | float) -> Bools:
        return self.in_force(time_s) & self.is_action(Action.OFF)
