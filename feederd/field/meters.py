"""A snapshot of the homes, spelled as their meters would send it."""

import math
from datetime import datetime

from feederd.model.days import format_utc
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey


def spell_readings(survey: Survey, snapshot: Snapshot, stamp: datetime) -> list[dict[str, object]]:
    """One reading for each home that reported. Whatever is not known is left out."""
    appliances: list[list[dict[str, object]]] = [[] for _ in survey.homes]
    for row, kw, state in zip(
        survey.appliances, snapshot.appliance_kw.tolist(), snapshot.state.tolist(), strict=True
    ):
        if math.isfinite(kw):
            known = _keep_known({"kw": kw, row.kind.state_name: state})
            appliances[survey.home_index[row.home]].append({"id": row.name, **known})
    time = format_utc(stamp)
    columns = (snapshot.kw.tolist(), snapshot.kvar.tolist(), snapshot.volts.tolist())
    return [
        {
            "home": home,
            "time": time,
            **_keep_known({"kw": kw, "kvar": kvar, "volts": volts}),
            "appliances": own,
        }
        for home, own, kw, kvar, volts in zip(survey.homes, appliances, *columns, strict=True)
        if math.isfinite(kw)
    ]


def _keep_known(values: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if math.isfinite(value)}
