"""How overrides and the times around them are spelled for operators."""

from datetime import datetime
from zoneinfo import ZoneInfo

from feederd.model.durations import format_duration
from feederd.model.override import Override
from feederd.model.status import AuditEvent
from feederd.reports.wording import printable

OVERRIDE_HEADERS = ("Id", "Kind", "For", "From", "Until", "Author", "Reason")
AUDIT_HEADERS = ("Id", "Time", "Author", "Event", "Detail")


def format_moment(instant: datetime, zone: ZoneInfo, beside: datetime | None = None) -> str:
    """A time on the site's clock, without the date if it is that of `beside`."""
    local = instant.astimezone(zone)
    spelled = f"{local:%H:%M:%S}" if local.second else f"{local:%H:%M}"
    if local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset():
        spelled += f" {local:%Z}"
    if beside is not None and beside.astimezone(zone).date() == local.date():
        return spelled
    return f"{local.date()} {spelled}"


def name_kind(override: Override) -> str:
    if override.limit_kva is not None:
        return f"{override.kind} of {override.limit_kva:g} kVA"
    return (
        f"{override.kind} over {format_duration(override.stagger_s)}" if override.stagger_s else override.kind
    )


def name_target(override: Override) -> str:
    if override.appliance is not None:
        return printable(f"{override.home}/{override.appliance}")
    for scope in ("home", "feeder", "transformer"):
        if (name := getattr(override, scope)) is not None:
            return f"{scope} {printable(name)}"
    return "the whole site"


def describe_override(override: Override, zone: ZoneInfo, beside: datetime | None = None) -> str:
    start = format_moment(override.start, zone, beside)
    until = format_moment(override.until, zone, beside or override.start)
    return (
        f"Override {override.id}: {name_kind(override)} for {name_target(override)}, "
        f'from {start} to {until}, by {printable(override.author)}: "{printable(override.reason)}".'
    )


def list_override_cells(override: Override, zone: ZoneInfo) -> tuple[str, ...]:
    return (
        str(override.id),
        name_kind(override),
        name_target(override),
        format_moment(override.start, zone),
        format_moment(override.until, zone),
        printable(override.author),
        printable(override.reason),
    )


def list_event_cells(event: AuditEvent, zone: ZoneInfo) -> tuple[str, ...]:
    detail = ", ".join(f"{name}: {value}" for name, value in event.detail.items())
    time = format_moment(event.time or event.recorded_at, zone)
    return (str(event.id), time, *map(printable, (event.author, event.event, detail)))
