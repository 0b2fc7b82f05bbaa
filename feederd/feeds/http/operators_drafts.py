"""What a request for an override must say, checked against the site."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from feederd.inputs.asked import match_name
from feederd.inputs.names import has_control_characters
from feederd.inputs.problems import quote
from feederd.inputs.site import Site
from feederd.model.days import format_utc
from feederd.model.durations import format_duration
from feederd.model.errors import InputError
from feederd.model.override import Override, OverrideKind

LONGEST = timedelta(days=366)
LONGEST_FORCE_OFF = timedelta(hours=4)
LONGEST_STAGGER = timedelta(minutes=15)
MAX_LIMIT_KVA = 1e9

Name = Annotated[str, Meta(max_length=500)]
Reason = Annotated[str, Meta(max_length=1000)]
Person = Annotated[str, Meta(max_length=100, description="Recorded beside the token's name.")]


class Term(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Give one of `duration_s`, which counts on the daemon's clock, and `until`."""

    duration_s: float | None = None
    until: Annotated[datetime, Meta(tz=True)] | None = None
    author: Person | None = None


class OverrideRequest(Term, frozen=True, kw_only=True):
    """Give one of `home`, `feeder`, `transformer` and `site`, and one of `duration_s` and `until`."""

    reason: Reason
    kind: OverrideKind = OverrideKind.EXEMPT
    home: Name | None = None
    appliance: Name | None = None
    feeder: Name | None = None
    transformer: Name | None = None
    site: bool = False
    limit_kva: float | None = None
    stagger_s: float = 0.0


class OptOutRequest(Term, frozen=True, kw_only=True):
    """Give one of `duration_s`, which counts on the daemon's clock, and `until`."""

    home: Name
    appliance: Name | None = None
    reason: Reason = "the customer opted out"


def sign(token_name: str, person: str | None) -> str:
    """The token's name always leads, since it alone is proven."""
    person = (person or "").strip()
    if has_control_characters(person):
        raise InputError.at("author", f"expected a name with no control characters, got {quote(person)}")
    return f"{token_name} ({person})" if person else token_name


def draft_override(asked: OverrideRequest, site: Site, token_name: str, now: datetime) -> Override:
    """The override that a request asks for, with no id yet, or InputError."""
    _check_scope(asked)
    topology = site.grid.topology
    home = _match("home", asked.home, site.survey.homes, "the site")
    appliances = [row.name for row in site.survey.appliances if row.home == home]
    until = _find_end(asked, now)
    draft = Override(
        id=0,
        kind=asked.kind,
        author=sign(token_name, asked.author),
        reason=_check_reason(asked.reason),
        start=now,
        until=until,
        home=home,
        appliance=_match("appliance", asked.appliance, appliances, f"the survey of {home}"),
        feeder=_match("feeder", asked.feeder, topology.feeders, "the site"),
        transformer=_match("transformer", asked.transformer, topology.transformers, "the site"),
        limit_kva=_check_limit(asked),
        stagger_s=_check_stagger(asked, until - now),
    )
    if draft.kind == OverrideKind.FORCE_OFF and home is not None:
        _check_switchable(site, home, draft.appliance)
    return draft


def _match(noun: str, text: str | None, known: Collection[str], owner: str) -> str | None:
    return None if text is None else match_name(noun, text, known, owner)


def _check_scope(asked: OverrideRequest) -> None:
    if asked.appliance is not None and asked.home is None:
        raise InputError.at("appliance", "needs its home as well")
    scopes = [name for name in ("home", "feeder", "transformer") if getattr(asked, name) is not None]
    scopes += ["site"] if asked.site else []
    if len(scopes) != 1:
        got = " and ".join(scopes) or "none"
        raise InputError.at("target", f"expected one of home, feeder, transformer or site, got {got}")
    if asked.kind == OverrideKind.OPT_OUT and asked.home is None:
        raise InputError.at("target", f"an opt-out is for a home or one of its appliances, got a {scopes[0]}")


def _check_reason(reason: str) -> str:
    if not reason.strip():
        raise InputError.at("reason", "expected a few words on why, got none")
    return reason.strip()


def _find_end(asked: OverrideRequest, now: datetime) -> datetime:
    if asked.until is not None and asked.duration_s is None:
        field, length_s = "until", (asked.until - now).total_seconds()
        got = f"{asked.until.isoformat()} with the clock at {format_utc(now)}"
    elif asked.duration_s is not None and asked.until is None:
        field, length_s, got = "duration", asked.duration_s, format_duration(asked.duration_s)
    else:
        raise InputError.at("duration", "expected exactly one of duration_s and until")
    longest_s = (LONGEST_FORCE_OFF if asked.kind == OverrideKind.FORCE_OFF else LONGEST).total_seconds()
    if not 1 <= length_s <= longest_s:
        raise InputError.at(field, f"{asked.kind} lasts from 1s to {format_duration(longest_s)}, got {got}")
    return now.astimezone(UTC) + timedelta(seconds=length_s)


def _check_limit(asked: OverrideRequest) -> float | None:
    kva = asked.limit_kva
    if asked.kind != OverrideKind.LIMIT:
        if kva is not None:
            raise InputError.at("kva", f"only a limit takes one, got kind {asked.kind}")
    elif asked.appliance is not None:
        raise InputError.at("appliance", "a limit is for a home, feeder, transformer or the site")
    elif kva is None or not 0 < kva <= MAX_LIMIT_KVA:
        got = "none" if kva is None else f"{kva:g}"
        raise InputError.at("kva", f"a limit needs kVA above 0 and at most {MAX_LIMIT_KVA:g}, got {got}")
    return kva


def _check_stagger(asked: OverrideRequest, length: timedelta) -> float:
    if asked.stagger_s and asked.kind != OverrideKind.RELEASE_ALL:
        raise InputError.at("stagger", f"only release-all takes one, got kind {asked.kind}")
    longest_s = LONGEST_STAGGER.total_seconds()
    if not 0 <= asked.stagger_s <= min(longest_s, length.total_seconds()):
        allowed = f"from 0s to {format_duration(longest_s)}, and no longer than the override"
        raise InputError.at("stagger", f"expected {allowed}, got {format_duration(asked.stagger_s)}")
    return asked.stagger_s


def _check_switchable(site: Site, home: str, appliance: str | None) -> None:
    """An operator must not be left believing that something is off."""
    survey = site.survey
    chosen = (survey.home == survey.home_index[home]) & survey.may_switch & ~survey.is_battery
    switchable = [survey.names[position] for position in np.flatnonzero(chosen)]
    if not switchable or (appliance is not None and appliance not in switchable):
        what = f"no appliance of {home} can" if appliance is None else f"{home}/{appliance} cannot"
        raise InputError.at(
            "target", f"{what} be switched off: force-off skips batteries and setpoint-only appliances"
        )
