"""Choices, written out as commands with their reasons."""

from datetime import timedelta

from feederd.controllers.limits import Limits
from feederd.controllers.selection import Choice
from feederd.controllers.situation import Situation
from feederd.controllers.zone import Offers
from feederd.grid.loadflow import Flow, Grid
from feederd.grid.watch import imbalance_kva
from feederd.model.command import Action, Adjustment, Cause, Command, Reason
from feederd.model.settings import Settings
from feederd.model.survey import Survey

_ACTIONS = tuple(Action)


class AdjustmentWriter:
    def __init__(self, grid: Grid, survey: Survey, settings: Settings) -> None:
        self._grid = grid
        self._survey = survey
        self._settings = settings

    def write(self, choice: Choice, offers: Offers, situation: Situation, expected: Flow) -> Adjustment:
        """`expected` is the load flow with no new command, which the reason quotes."""
        offer, start = choice.offer, situation.start
        appliance = self._survey.appliances[offers.appliance[offer]]
        action = _ACTIONS[offers.action[offer]]
        return Adjustment(
            command=Command(
                home=appliance.home,
                appliance=appliance.name,
                action=action,
                start=start,
                until=start + timedelta(seconds=offers.lease_s.item(offer)),
                offset_c=offers.offset_c.item(offer) if action == Action.SETPOINT else None,
            ),
            reason=self._reason(choice, situation.limits, expected),
            baseline_kw=offers.baseline_kw.item(offer),
            relief_kw=offers.relief_kw.item(offer),
            own_voltage_gain=choice.own_voltage_gain,
            others_voltage_gain=choice.others_voltage_gain,
        )

    def _reason(self, choice: Choice, limits: Limits, expected: Flow) -> Reason:
        grid, cause, where = self._grid, choice.violation.cause, choice.violation.where
        if cause == Cause.LOW_VOLTAGE:
            name, value = grid.homes[grid.terminal_home[where]], expected.terminal_pu.item(where)
            limit = self._settings.network.min_pu
        elif cause == Cause.LINE_OVERLOAD:
            name = grid.watch.conductors.lines[grid.watch.conductors.line[where]]
            value, limit = abs(expected.conductor_amps.item(where)), limits.amps.item(where)
        elif cause == Cause.IMBALANCE:
            name = grid.topology.transformers[grid.watch.balanced[where]]
            value, limit = float(imbalance_kva(expected.phase_power[where])), limits.imbalance_kva.item(where)
        elif cause == Cause.OVERRIDE:
            cap = limits.caps[where]
            name, value, limit = str(cap.override), abs(cap.power(expected)), cap.kva
        else:
            name, value = grid.topology.transformers[where], expected.transformer_kva.item(where)
            limit = limits.kva.item(where)
            if where in limits.set_by:
                cause, name = Cause.OVERRIDE, str(limits.set_by[where])
        policy = self._settings.control.policy.value
        return Reason(
            policy=policy,
            cause=cause,
            where=name,
            expected=round(value, 4),
            limit=limit,
            factors=choice.factors,
        )
