"""An illness-death model with constant hazards, its true risks, and its relapses as visits would find them."""

import numpy as np
import pandas as pd

COLUMNS = {"treatment": "arm", "intermediate": ("rel_day", "rel"), "terminal": ("os_day", "dead")}


def illness_death(rng, relapse, death, after, censoring):
    """Each argument has a value for each subject."""
    onset, direct = rng.exponential(1 / relapse), rng.exponential(1 / death)
    died = np.where(onset < direct, onset + rng.exponential(1 / after), direct)
    end = np.minimum(died, censoring)
    ill = onset < np.minimum(direct, end)
    return pd.DataFrame(
        {"rel_day": np.where(ill, onset, end), "rel": ill * 1, "os_day": end, "dead": (died == end) * 1}
    )


def patients(n, seed, relapse=1 / 200, death=1 / 600, after=1 / 100, follow_up=(400, 2000)):
    rng = np.random.default_rng(seed)
    rates = (np.full(n, rate) for rate in (relapse, death, after))
    return illness_death(rng, *rates, rng.uniform(*follow_up, n)).assign(arm=np.arange(n) % 2, id=np.arange(n))


def risk_of_relapse(relapse, death, time):
    return relapse / (relapse + death) * -np.expm1(-(relapse + death) * time)


def at_looks(frame, looks):
    """Relapse as (subject, look) times find it, with the last ``clear`` look. With no event the time is the end."""
    rows = np.arange(len(frame))
    passed = (looks < frame["rel_day"].to_numpy()[:, None]).sum(axis=1)
    found = (frame["rel"] == 1) & (looks[rows, passed] <= frame["os_day"])
    clear = np.where(passed > 0, looks[rows, passed - 1], 0)
    return frame.assign(rel=found * 1, rel_day=np.where(found, looks[rows, passed], frame["os_day"]), clear=clear)
