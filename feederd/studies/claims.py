"""What Vivekananthan et al. claim for their indices (III-A) and their overload (IV-A), put to the figures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from feederd.reports.wording import format_number, format_share
from feederd.studies.findings import divide

ALL_INDICES = "nothing"
# A smaller change than this, as a share of the figure without the index, is taken as none.
LEAST_EFFECT = 0.02
MAX_OVERLOAD_LEFT = 0.1


class Verdict(StrEnum):
    REPRODUCES = "reproduces"
    DIRECTION_ONLY = "reproduces in direction only"
    FAILS = "does not reproduce"
    UNTESTED = "not tested by this load"


@dataclass(frozen=True)
class Claim:
    subject: str
    claim: str
    found: str
    verdict: Verdict


def judge_claims(left_out: Mapping[str, Mapping[str, float]]) -> list[Claim]:
    """`left_out` holds the figures with each index left out, and with none."""
    whole = left_out[ALL_INDICES]

    def pair(index: str, measure: str) -> tuple[float, float, float]:
        """The figure with the index and without it, and the share by which the index raises it."""
        used, unused = whole[measure], left_out[index][measure]
        rise = math.inf if used > unused == 0 else divide(used - unused, unused)
        return used, unused, rise

    commands, more_commands, command_rise = pair("power_similarity", "commands")
    cut, more_cut, cut_rise = pair("satisfaction", "wet_cycles_cut_share")
    heaviest, less_heaviest, heaviest_rise = pair("high_power", "heaviest_home_share")
    claims = [
        _judge_overload(whole),
        Claim(
            "power_similarity",
            "power similarity saves 15-25% of commands",
            f"{format_number(commands)} with it and {format_number(more_commands)} without",
            _judge(-command_rise, in_full=-command_rise >= 0.15),
        ),
        Claim(
            "satisfaction",
            "2-5% of wet cycles are cut with the satisfaction index, and 12.5% without",
            f"{format_share(cut, 1)} with it and {format_share(more_cut, 1)} without",
            _judge(-cut_rise, in_full=cut <= 0.05 and cut / 0.05 <= more_cut / 0.125),
        ),
        Claim(
            "high_power",
            "the high-power index picks the heaviest home, which is otherwise picked 20-30% of the time",
            f"{format_share(heaviest, 1)} with it and {format_share(less_heaviest, 1)} without",
            _judge(heaviest_rise, in_full=less_heaviest <= 0.3),
        ),
    ]
    for index in ("priority", "flexibility"):
        used, unused, rise = pair(index, f"mean_{index}")
        found = f"the chosen average {format_number(used, 3)} with it and {format_number(unused, 3)} without"
        claim = f"the {index} index steers commands to the appliances that score high on it"
        claims.append(Claim(index, claim, found, _judge(rise, in_full=True)))
    return claims


def _judge_overload(whole: Mapping[str, float]) -> Claim:
    left = whole["overload_share_left"]
    found = (
        f"the peak goes from {format_share(whole['uncontrolled_peak_loading'])} of the limit "
        f"to {format_share(whole['peak_loading'])}, with {format_share(left, 1)} of the overload energy left"
    )
    verdict = _judge(1 - left, in_full=left <= MAX_OVERLOAD_LEFT)
    return Claim("overload", "an overload of about 50% is removed", found, verdict)


def _judge(effect: float, *, in_full: bool) -> Verdict:
    """`effect` is positive in the direction that the paper claims."""
    if math.isnan(effect):
        return Verdict.UNTESTED
    if effect < LEAST_EFFECT:
        return Verdict.FAILS
    return Verdict.REPRODUCES if in_full else Verdict.DIRECTION_ONLY
