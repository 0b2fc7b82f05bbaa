"""The commands that appliances are under, as the controller remembers them."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from feederd.controllers.memory import Memory
from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.command import Action, Command
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey

ACTION_CODES = {action: code for code, action in enumerate(Action)}


class Leases:
    """The last command that each appliance was sent, which runs from `start_s` to `until_s`.

    Commands that follow one another without a break form one hold, which began at `since_s` and has had
    its present action since `action_since_s`. `baseline_kw` is what the appliance would draw without it.
    """

    def __init__(self, survey: Survey, memory: Memory) -> None:
        self._survey = survey
        self._action = memory.per_appliance("lease_action")
        self.offset_c = memory.per_appliance("lease_offset_c", 0.0)
        self.since_s = memory.per_appliance("lease_since_s", -np.inf)
        self.action_since_s = memory.per_appliance("lease_action_since_s", -np.inf)
        self.start_s = memory.per_appliance("lease_start_s", -np.inf)
        self.until_s = memory.per_appliance("lease_until_s", -np.inf)
        self.baseline_kw = memory.per_appliance("lease_baseline_kw", 0.0)
        self._had_state = memory.per_appliance("lease_had_state", 0.0)
        self._prepared_for_s = memory.per_appliance("lease_prepared_for_s", -np.inf)

    @property
    def had_state(self) -> Bools:
        """Whether the appliance was reporting a state when it was chosen."""
        return self._had_state > 0

    def prepare(self, appliances: Ints, baseline_kw: Floats, state: Floats, until: datetime) -> None:
        """Note how these appliances stood when they were chosen for the interval that ends at `until`.

        Only `record` puts a lease in force.
        """
        self.baseline_kw[appliances] = baseline_kw
        self._had_state[appliances] = ~np.isnan(state)
        self._prepared_for_s[appliances] = until.timestamp()

    def record(self, commands: Iterable[Command], latest: Snapshot) -> None:
        for command in commands:
            position = self._survey.index.get((command.home, command.appliance))
            if position is None:
                continue
            start_s = command.start.timestamp()
            if command.action == Action.RELEASE:
                self.until_s[position] = min(self.until_s[position], start_s)
                continue
            begins = start_s > self.until_s[position]
            if begins:
                self._begin_hold(position, start_s, latest)
            if begins or self._action[position] != ACTION_CODES[command.action]:
                self.action_since_s[position] = start_s
            self.start_s[position], self.until_s[position] = start_s, command.until.timestamp()
            self._action[position] = ACTION_CODES[command.action]
            self.offset_c[position] = command.offset_c or 0.0

    def _begin_hold(self, position: int, start_s: float, latest: Snapshot) -> None:
        """An operator's command was not prepared, so its baseline is the last reading that hid nothing."""
        read_s = latest.time_s[self._survey.home[position]]
        hidden = self.since_s[position] <= read_s < self.until_s[position]
        if start_s >= self._prepared_for_s[position] and not hidden:
            self.baseline_kw[position] = np.fmax(latest.appliance_kw[position], 0)
            self._had_state[position] = not np.isnan(latest.state[position])
        self.since_s[position] = start_s

    def is_action(self, action: Action) -> Bools:
        matches: Bools = self._action == ACTION_CODES[action]
        return matches

    def in_force(self, time_s: Floats | float) -> Bools:
        return (self.since_s <= time_s) & (time_s < self.until_s)

    def holds_off(self, time_s: Floats | float) -> Bools:
        return self.in_force(time_s) & self.is_action(Action.OFF)
