"""Event-by-event simulation of real and hypothetical worlds, by thinning. It shares no logic with the package.

There is one binary covariate x and a binary frailty, so that the marginal hazard and the prevalence of the
intermediate event can be measured, stratum by stratum, in a simulation of the natural world.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
from recorded import recorded

import bayes_semicomp as bs
from bayes_semicomp.episodes import terms
from bayes_semicomp.episodes.grids import Pieces
from bayes_semicomp.episodes.structure import Structure
from bayes_semicomp.hazards import Hazards
from bayes_semicomp.tasks import quietly

END = 6.0
GRID = np.linspace(0, END, 121)
SLOPES = (0.3, 0.5, 0.6)
R_ON_L, L_ON_R, L_ON_D, R_ON_D = -0.5, -1.2, 0.8, 1.3


@dataclass(frozen=True)
class Truth:
    rates: tuple = ((0.40, 0.30, 0.04), (0.08, 0.12, 0.05))  # by arm: L, R, D
    alpha: tuple = (0.0, 0.0)  # the log frailty is -alpha or +alpha
    cuts: tuple = ()
    since: tuple = ()  # log hazard ratios of the later duration bands
    after: tuple = None  # D's own baseline after R, in each arm, before and after time 3
    visits: tuple = ()
    levels: int = 2

    def visit_logits(self, z, visit, level, ill, x):
        """Log odds of each level against level 0."""
        target = np.arange(1, self.levels)
        common = 0.4 - 1.8 * z + 0.2 * visit + 1.0 * (level > 0) - 0.7 * ill + 0.5 * x
        return common[:, None] - 0.4 * (target - 1)

    def hazards(self, arms, t, x, b, level, onset):
        """(subject, event) hazards, each event's from its own arm."""
        ill, had = onset <= t, np.minimum(level, 1) * (1 + 0.3 * (level - 1))
        scale = [np.exp(SLOPES[e] * x + self.alpha[z] * b) for e, z in enumerate(arms)]
        rate = [self.rates[z][e] for e, z in enumerate(arms)]
        dying = rate[2] * np.exp(R_ON_D * ill)
        if self.after:
            dying = np.where(ill, np.take(self.after[arms[2]], (t > 3).astype(int)), rate[2])
        if self.cuts:
            dying = dying * np.exp(np.take((0, *self.since), np.searchsorted(self.cuts, t - onset)))
        confounder = rate[0] * np.exp(R_ON_L * ill) * (level == 0) * (not self.visits)
        return np.column_stack(
            [confounder, rate[1] * np.exp(L_ON_R * had) * ~ill, dying * np.exp(L_ON_D * had)]
        ) * np.transpose(scale)


@dataclass
class Lives:
    x: np.ndarray
    b: np.ndarray
    times: np.ndarray  # (subject, event)
    values: np.ndarray  # (subject, visit) levels, if there are visits

    def level_at(self, truth, t):
        if truth.visits:
            return np.c_[np.zeros(len(self.x), int), self.values][:, np.searchsorted(truth.visits, t, side="right")]
        return (self.times[:, 0] <= t).astype(int)

    def risk(self, times):
        return np.array([(self.times[:, 2] <= t).mean() for t in times])


def live(truth, arms, n, rng, marginal=None, prevalence=None, factor=1.0):
    """``arms`` gives the source of each hazard. ``marginal`` and ``prevalence`` are (stratum, time) tables."""
    x, b = rng.integers(2, size=n), rng.choice([-1, 1], size=n)
    stratum, times = 2 * x + (b > 0), np.full((n, 3), np.inf)
    level, values = np.zeros(n, int), np.zeros((n, len(truth.visits)), int)
    bound = 4.5 * np.exp(max(truth.alpha)) * np.exp(0.6 * x) * np.exp(max(truth.alpha) * (b - 1))
    for visit, (start, stop) in enumerate(zip((0, *truth.visits), (*truth.visits, END), strict=True)):
        now, going = np.full(n, float(start)), np.flatnonzero(np.isinf(times[:, 2]))
        while going.size:
            now[going] += rng.exponential(1 / bound[going])
            going = going[now[going] < stop]
            t, onset = now[going], times[going, 1]
            cell = np.searchsorted(GRID, t) - 1
            if prevalence is not None:  # the state is drawn afresh at every moment
                onset = np.where(rng.random(len(t)) < prevalence[stratum[going], cell], 0.0, np.inf)
            hazards = truth.hazards(arms, t, x[going], b[going], level[going], onset)
            if marginal is not None:
                hazards[:, 1] = marginal[stratum[going], cell] * np.isinf(onset)
            hazards[:, 1] *= factor * (prevalence is None)
            assert (hazards.sum(axis=1) <= bound[going]).all()
            event = (hazards.cumsum(axis=1) < (rng.random(len(t)) * bound[going])[:, None]).sum(axis=1)
            times[going[event < 3], event[event < 3]] = t[event < 3]
            level[going[event == 0]] = 1
            going = going[event != 2]
        if visit < len(truth.visits):
            logits = np.c_[np.zeros(n), truth.visit_logits(arms[0], visit, level, times[:, 1] < stop, x)]
            values[:, visit] = level = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    return Lives(x, b, times, values)


def references(truth, z, n, rng):
    """In arm z's natural world: the R hazard among those alive and free of R, and P(R | alive), by stratum."""
    lives = live(truth, (z, z, z), n, rng)
    stratum, marginal, prevalence = 2 * lives.x + (lives.b > 0), [], []
    for t in (GRID[1:] + GRID[:-1]) / 2:
        alive, free = lives.times[:, 2] > t, lives.times[:, 1] > t
        at_risk = alive & free
        level = lives.level_at(truth, t)[at_risk]
        hazard = truth.hazards(
            (z, z, z), np.full(at_risk.sum(), t), lives.x[at_risk], lives.b[at_risk], level, lives.times[at_risk, 1]
        )
        marginal.append(
            np.bincount(stratum[at_risk], hazard[:, 1], 4) / np.bincount(stratum[at_risk], minlength=4).clip(1)
        )
        prevalence.append(
            np.bincount(stratum[alive], ~free[alive], 4) / np.bincount(stratum[alive], minlength=4).clip(1)
        )
    return np.transpose(marginal), np.transpose(prevalence)


@recorded
def simulated_curves(truth, times, n=150_000, seed=0, prevalence=False):
    """The risk in each world, within 0.0013 (one standard error) at the default size."""
    rng = np.random.default_rng(seed)
    marginal, share = references(truth, 0, n, rng)
    worlds = {
        "F(0)": ((0, 0, 0), {}),
        "F(1)": ((1, 1, 1), {}),
        "F(0,0)": ((0, 0, 0), {"marginal": marginal}),
        "F(0,1)": ((1, 0, 1), {"marginal": marginal}),
        "Fc(0,1)": ((1, 0, 1), {}),
        "Fs(0,1)": ((0, 0, 1), {}),
        "Fk(0)": ((0, 0, 0), {"factor": 0.3}),
    }
    if prevalence:
        worlds |= {f"Fp(0,{z})": ((z, 0, z), {"prevalence": share}) for z in (0, 1)}
        worlds["Fp(1,0)"] = ((0, 1, 0), {"prevalence": references(truth, 1, n, rng)[1]})
    return {name: live(truth, arms, n, rng, **draw).risk(times) for name, (arms, draw) in worlds.items()}


def observe(truth, n, seed, delayed=False, ignore=False, step=None, resolution=0):
    """A censored cohort. With ``ignore``, its visits or its delayed entry are left out of the analysis.

    ``step`` rounds the times up, which leaves an NPMLE few jumps however large the cohort. They are taken as
    exact unless ``resolution`` says otherwise.
    """
    rng = np.random.default_rng(seed)
    arms = [live(truth, (z, z, z), n // 2, rng) for z in (0, 1)]
    x, times, values = (np.concatenate([getattr(arm, name) for arm in arms]) for name in ("x", "times", "values"))
    entry = rng.uniform(0, 4, len(x)) * (rng.random(len(x)) < 0.8) * delayed
    end = np.minimum(times[:, 2], np.minimum(rng.uniform(4.1, 10, len(x)), END))
    frame = pd.DataFrame({"id": range(len(x)), "arm": np.repeat([0, 1], n // 2), "x": x, "entry": entry})
    for event, name in enumerate("lrd"):
        frame[f"{name}t"], frame[name] = np.minimum(times[:, event], end), times[:, event] <= end
    if step:
        frame[["lt", "rt", "dt"]] = np.ceil(frame[["lt", "rt", "dt"]] / step) * step
    confounder = ("lt", "l")
    if truth.visits:
        who, visit = np.nonzero((np.array(truth.visits) <= end[:, None]) & (end > entry)[:, None])
        long = pd.DataFrame({"id": who, "time": np.take(truth.visits, visit), "value": values[who, visit]})
        confounder = None if ignore else bs.Visits(long, "id", "time", "value", initial=0)
    with quietly():
        return bs.Cohort(
            frame[end > entry],
            treatment="arm",
            id="id",
            confounder=confounder,
            intermediate=("rt", "r"),
            terminal=("dt", "d"),
            covariates=["x"],
            entry=None if ignore else "entry",
            resolution=resolution,
        )


def semi_markov_of(truth):
    return bs.SemiMarkov(cuts=truth.cuts, separate_baseline=bool(truth.after)) if truth.cuts or truth.after else None


def true_coefficient(truth, z, term):
    role, target = term.predictor.node.role, term.predictor.target
    match term:
        case terms.VisitIntercept():
            return truth.visit_logits(z, term.visit - 1, *np.zeros((2, 1)), np.array([0.5]))[0, target - 1]
        case terms.Covariate():
            return 0.5 if target else SLOPES[role]
        case terms.AfterConfounder():
            return (0, L_ON_R, L_ON_D)[role]
        case terms.AtLevel():
            return 1.0 if target else (0, L_ON_R, L_ON_D)[role] * (1 + 0.3 * (term.level - 1))
        case terms.AfterIntermediate():
            return -0.7 if target else (R_ON_L, 0, R_ON_D)[role]
        case terms.Duration():
            return truth.since[term.band - 1]


def hazards_of(truth):
    """The truth in the package's own form, over a population with x = 0 and x = 1 in equal parts."""
    records = observe(truth, 200, seed=0)._records
    balanced = dataclasses.replace(records.encoding, matrix=np.arange(200.0)[:, None] % 2)
    records = dataclasses.replace(records, encoding=balanced)
    structure = Structure(records, semi_markov_of(truth))
    rate, coefficient = [], np.zeros((2, len(structure.terms)))
    for z in (0, 1):
        for baseline in structure.baselines:
            role = structure.graph.nodes[baseline.event].role
            values = truth.after[z] if baseline.after else [truth.rates[z][role]] * 2
            rate += [value * np.exp(0.5 * SLOPES[role]) for value in values]
        coefficient[z] = [true_coefficient(truth, z, term) for term in structure.terms]
    grid = Pieces(np.array([0, 3, END]), structure.baselines, 2)
    frailty = bs.Frailty("two_point", scale=truth.alpha)
    return Hazards(structure, frailty, grid, np.array([rate]), coefficient[None], np.array([truth.alpha]))
