"""A load for every home, whether or not its meter has spoken."""

import numpy as np

from feederd.model.arrays import Bools, Floats
from feederd.model.reading import Snapshot, fill_kvar
from feederd.model.survey import Survey

LAST_READING_STANDS_S = 3600.0
# Used only while no meter at all has reported: a typical home's mean demand.
_UNHEARD_SITE_HOME_KW = 0.5


def estimate_loads(
    survey: Survey, latest: Snapshot, silent: Bools, now_s: float, power_factor: float
) -> tuple[Floats, Floats]:
    """Each home's kW and kvar.

    Silence is never read as zero, and never as a rise. A silent home's last reading stands for an hour,
    and after that for no more than the reporting homes' mean. A home that was never heard from draws
    their median load apart from appliances.
    """
    kw, kvar = latest.kw, latest.kvar
    if silent.any():
        mean_kw = base_kw = _UNHEARD_SITE_HOME_KW
        if not silent.all():
            mean_kw = float(kw[~silent].mean())
            base_kw = float(np.median((kw - survey.sum_by_home(np.nan_to_num(latest.appliance_kw)))[~silent]))
        long_silent = now_s - latest.time_s > LAST_READING_STANDS_S
        kw = np.where(np.isnan(kw), base_kw, np.where(long_silent, np.minimum(kw, mean_kw), kw))
        kvar = np.where(long_silent, np.nan, kvar)
    return kw.copy(), fill_kvar(kw, kvar, power_factor)
