"""Event-by-event simulation of every world with acute and chronic GVHD. It shares no logic with the package.

Acute GVHD mostly kills, and chronic GVHD mostly prevents relapse. The frailty is -1 or +1 times each event's loading.
"""

import numpy as np
from recorded import recorded

import bayes_semicomp as bs

EVENTS = ("acute", "chronic", "intermediate", "terminal")
RATES = np.array([[0.35, 0.25, 0.25, 0.04], [0.10, 0.35, 0.15, 0.05]])
LOG_RATIOS = np.array([[0, 0.6, 0.1, 1.2], [-0.8, 0, -1.5, -0.1], [-0.4, -0.6, 0, 1.3]])
"""For each earlier event, its effect on each hazard."""
ALPHA = 0.5
LOADINGS = np.array([1, -0.5, 1, 1])
END = 4.0
MIDDLES = (np.arange(80) + 0.5) * END / 80
_BOUND = 2.5


def design():
    def hazards(event):
        earlier = {
            name: log_ratios[event]
            for name, log_ratios in zip(EVENTS, LOG_RATIOS, strict=False)
            if name != EVENTS[event]
        }
        return tuple(bs.Hazard(rates[event], earlier) for rates in RATES)

    confounders = {"acute": hazards(0), "chronic": hazards(1)}
    frailty = bs.Frailty("two_point", scale=ALPHA, loadings={"chronic": -0.5})
    return bs.Design(confounder=confounders, intermediate=hazards(2), terminal=hazards(3), end=END, frailty=frailty)


def hazards_given(arms, had, frail):
    rates = RATES[list(arms), range(4)] * np.exp(had @ LOG_RATIOS + ALPHA * np.outer(2 * frail - 1, LOADINGS))
    return rates * np.c_[~had, np.ones(len(had))]


def live(arms, n, rng, marginal=None, prevalence=None, factor=1.0):
    """Each subject's frailty and event times, by thinning. The two tables are by frailty and time."""
    frail, times, now, going = rng.integers(2, size=n), np.full((n, 4), np.inf), np.zeros(n), np.arange(n)
    while going.size:
        now[going] += rng.exponential(1 / _BOUND, going.size)
        going = going[now[going] < END]
        had, cell = np.isfinite(times[going, :3]), (frail[going], (now[going] * 80 / END).astype(int))
        if prevalence is not None:
            had[:, 2] = rng.random(going.size) < prevalence[cell]
        hazards = hazards_given(arms, had, frail[going])
        if marginal is not None:
            hazards[:, 2] = marginal[cell] * ~had[:, 2]
        hazards[:, 2] *= factor * (prevalence is None)
        assert (hazards.sum(axis=1) < _BOUND).all()
        event = (hazards.cumsum(axis=1) < _BOUND * rng.random((going.size, 1))).sum(axis=1)
        times[going[event < 4], event[event < 4]] = now[going[event < 4]]
        going = going[event != 3]
    return frail, times


def references(arm, n, rng):
    """In an arm's natural world: the hazard of relapse among those free of it, and its prevalence among the living."""
    frail, times = live([arm] * 4, n, rng)
    marginal, prevalence = np.empty((2, 2, len(MIDDLES)))
    for cell, time in enumerate(MIDDLES):
        alive = times[:, 3] > time
        had, is_frail = times[alive, :3] <= time, frail[alive]
        relapse = hazards_given([arm] * 4, had, is_frail)[:, 2]
        marginal[:, cell] = np.bincount(is_frail, relapse) / np.bincount(is_frail, ~had[:, 2])
        prevalence[:, cell] = np.bincount(is_frail, had[:, 2]) / np.bincount(is_frail)
    return marginal, prevalence


@recorded
def simulated_curves(times, n=100_000, seed=0):
    """The risk in every world, within 0.0016 (one standard error) at the default size."""
    rng = np.random.default_rng(seed)
    tables = [references(arm, n, rng) for arm in (0, 1)]
    worlds = {}
    for first, second in np.ndindex(2, 2):
        arms = (second, second, first, second)
        worlds[f"F({first},{second})"] = (arms, {"marginal": tables[first][0]})
        worlds[f"Fp({first},{second})"] = (arms, {"prevalence": tables[first][1]})
        if first == second:
            worlds |= {f"F({first})": (arms, {}), f"Fk({first})": (arms, {"factor": 0.3})}
        else:
            worlds |= {f"Fc({first},{second})": (arms, {}), f"Fs({first},{second})": ((first,) * 3 + (second,), {})}
    deaths = {name: live(arms, n, rng, **draw)[1][:, 3] for name, (arms, draw) in worlds.items()}
    return {name: (risk[:, None] <= times).mean(axis=0) for name, risk in deaths.items()}
