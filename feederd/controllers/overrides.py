"""What operators' overrides and customers' opt-outs forbid, and the commands that they call for.

A command given here has the override's kind as its reason's `policy`, and its number as `where`.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
from msgspec.structs import replace

from feederd.controllers.coverage import find_appliances, select_active
from feederd.controllers.estimation import LAST_READING_STANDS_S
from feederd.controllers.indices import UNKNOWN_SATISFACTION, satisfaction_index
from feederd.grid.topology import Topology
from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.command import MAX_LEASE, Action, Adjustment, Cause, Command, Reason
from feederd.model.cycle import Rhythm
from feederd.model.override import Override, OverrideKind
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey

_SPARING = (OverrideKind.EXEMPT, OverrideKind.OPT_OUT, OverrideKind.RELEASE_ALL)
# Fifteen minutes at the four-minute cycle, renewed early enough to outlast one missed dispatch.
_FORCED_LEASE_CYCLES = 3.75
_RENEW_WITHIN_CYCLES = 2


def blocked(overrides: Sequence[Override], survey: Survey, topology: Topology, at: datetime) -> Bools:
    """The appliances that no policy may command at that time."""
    barred = np.zeros(len(survey), dtype=bool)
    for override in select_active(overrides, at, *_SPARING, OverrideKind.PAUSE):
        barred[find_appliances(override, survey, topology)] = True
    for _, appliances in _find_forced(overrides, survey, topology, at):
        barred[appliances] = True
    return barred


def forced_until_s(overrides: Sequence[Override], survey: Survey, topology: Topology, at: datetime) -> Floats:
    """When each appliance's force-off ends, or -inf if it is under none at that time."""
    until_s = np.full(len(survey), -np.inf)
    for override, appliances in _find_forced(overrides, survey, topology, at):
        until_s[appliances] = override.until.timestamp()
    return until_s


def enforce(
    overrides: Sequence[Override],
    in_force: Sequence[Adjustment],
    latest: Snapshot,
    survey: Survey,
    topology: Topology,
    rhythm: Rhythm,
    now: datetime,
) -> list[Adjustment]:
    """The commands that the overrides call for at `now`, given each appliance's latest command.

    Once they are in force, a second call gives none.
    """
    held = _find_held(in_force, survey, now)
    adjustments = []
    for override, appliances in _share(_order_sparing(overrides, now), survey, topology):
        leases = {position: held.pop(position) for position in appliances.tolist() if position in held}
        if leases:
            adjustments += _bring_back(override, leases, latest, survey, now)
    for override, appliances in _find_forced(overrides, survey, topology, now):
        for position in appliances.tolist():
            lease = held.pop(position, None)
            if _needs_lease(override, lease, rhythm, now):
                until = min(override.until, now + min(_FORCED_LEASE_CYCLES * rhythm.period, MAX_LEASE))
                adjustments.append(_force_off(override, position, lease, latest, survey, now, until))
    removed = (lease for lease in held.values() if lease.reason.policy == OverrideKind.FORCE_OFF)
    return adjustments + [_release(lease, lease.reason, now) for lease in removed]


def _find_held(in_force: Sequence[Adjustment], survey: Survey, now: datetime) -> dict[int, Adjustment]:
    last = {(each.command.home, each.command.appliance): each for each in in_force}
    return {
        survey.index[key]: each
        for key, each in last.items()
        if key in survey.index and each.command.action != Action.RELEASE and each.command.until > now
    }


def _share(ranked: Sequence[Override], survey: Survey, topology: Topology) -> Iterator[tuple[Override, Ints]]:
    """Give each appliance to the first override that covers it."""
    taken = np.zeros(len(survey), dtype=bool)
    for override in ranked:
        appliances = find_appliances(override, survey, topology)
        yield override, appliances[~taken[appliances]]
        taken[appliances] = True


def _order_sparing(overrides: Sequence[Override], at: datetime) -> list[Override]:
    """Those that free appliances, the quickest first."""
    return sorted(select_active(overrides, at, *_SPARING), key=_all_back_by)


def _all_back_by(override: Override) -> datetime:
    stagger_s = override.stagger_s if override.kind == OverrideKind.RELEASE_ALL else 0.0
    return min(override.start + timedelta(seconds=min(stagger_s, MAX_LEASE.total_seconds())), override.until)


def _find_forced(
    overrides: Sequence[Override], survey: Survey, topology: Topology, at: datetime
) -> list[tuple[Override, Ints]]:
    """Each force-off with the appliances that it holds. Where several overlap, the last to end has them."""
    forcing = select_active(overrides, at, OverrideKind.FORCE_OFF)
    if not forcing:
        return []
    ranked = select_active(overrides, at, *_SPARING) + sorted(forcing, key=lambda each: at - each.until)
    switchable = survey.may_switch & ~survey.is_battery
    return [
        (override, appliances[switchable[appliances]])
        for override, appliances in _share(ranked, survey, topology)
        if override.kind == OverrideKind.FORCE_OFF
    ]


def _needs_lease(override: Override, lease: Adjustment | None, rhythm: Rhythm, now: datetime) -> bool:
    if lease is None or lease.reason != _cite(override):
        return True
    until = lease.command.until
    return until > override.until or until < min(override.until, now + _RENEW_WITHIN_CYCLES * rhythm.period)


def _force_off(
    override: Override,
    position: int,
    lease: Adjustment | None,
    latest: Snapshot,
    survey: Survey,
    now: datetime,
    until: datetime,
) -> Adjustment:
    """A reading taken under a hold hides the load, so the baseline is carried from lease to lease."""
    recent = now.timestamp() - latest.time_s[survey.home[position]] <= LAST_READING_STANDS_S
    drawn_kw = latest.appliance_kw[position] if recent else np.nan
    baseline_kw = float(np.fmax(drawn_kw, lease.baseline_kw if lease else 0.0))
    row = survey.appliances[position]
    command = Command(home=row.home, appliance=row.name, action=Action.OFF, start=now, until=until)
    return Adjustment(command=command, reason=_cite(override), baseline_kw=baseline_kw, relief_kw=baseline_kw)


def _bring_back(
    override: Override, leases: dict[int, Adjustment], latest: Snapshot, survey: Survey, now: datetime
) -> list[Adjustment]:
    """Release at once, or end the leases at even steps over what is left of the stagger, neediest first."""
    reason, last = _cite(override), _all_back_by(override)
    if last <= now:
        return [_release(lease, reason, now) for lease in leases.values()]
    waiting = [
        position
        for position, lease in leases.items()
        if lease.reason.policy != OverrideKind.RELEASE_ALL or lease.command.until > last
    ]
    satisfaction = np.nan_to_num(satisfaction_index(survey, latest.state), nan=UNKNOWN_SATISFACTION)
    waiting.sort(key=lambda position: (satisfaction[position], survey.priority[position]))
    return [
        _end_at(leases[position], reason, now, now + (last - now) * turn / len(waiting))
        for turn, position in enumerate(waiting, start=1)
    ]


def _end_at(lease: Adjustment, reason: Reason, now: datetime, until: datetime) -> Adjustment:
    """The voltage gains stay with the lease that earned them, so that they are paid once."""
    command = replace(lease.command, seq=None, start=now, until=until)
    return Adjustment(
        command=command, reason=reason, baseline_kw=lease.baseline_kw, relief_kw=lease.relief_kw
    )


def _release(lease: Adjustment, reason: Reason, now: datetime) -> Adjustment:
    """It lasts as long as the lease that it ends, so that a device that reconnects meanwhile gets it."""
    until = min(lease.command.until, now + MAX_LEASE)
    command = replace(lease.command, seq=None, action=Action.RELEASE, start=now, until=until, offset_c=None)
    return Adjustment(command=command, reason=reason, baseline_kw=0.0, relief_kw=0.0)


def _cite(override: Override) -> Reason:
    return Reason(policy=override.kind.value, cause=Cause.OVERRIDE, where=str(override.id))
