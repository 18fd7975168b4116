"""A pool's answers as effects, and the pool's part of a saved analysis."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from ..arms import Pair
from ..data.cohort import Cohort, records_of
from ..frailty import Frailty, law_of
from ..identification.worlds import worlds_for
from ..results.contrasts import Contrasts
from ..results.curves import Curves
from ..results.effects import effects_of
from ..results.intervals import Sample
from ..results.options import EffectOptions
from ..saving.soundness import check_shape
from .pool import Answer, Pool, Unanswerable

CONTRADICTED = 1 / 20
"""The likelihood ratio under which the data are said to contradict a value of alpha."""
_PATH_POINTS = 41
_NOTABLE_SHARE = 0.1
_PLAIN = ("shared", "selects", "width")
_DIMS = {
    "alphas": ("draw", "arm"),
    "values": ("draw", "pair", "world", "time"),
    "watched": ("draw", "effect", "watched_time"),
    "chain": ("draw",),
    "log_prior": ("rung", "draw"),
}


@dataclass(frozen=True, eq=False)
class Answers:
    """A ``pool`` with what its curves are of. ``problems`` has any failed check of each of its chains."""

    pool: Pool
    cohort: Cohort
    pairs: list[Pair]
    times: np.ndarray
    options: EffectOptions
    top: float
    problems: list[str]

    def curves(self, answer: Answer) -> list[Curves]:
        """For each pair, at all the pool's times."""
        names = [world.name for world in worlds_for(self.options.prevalence_draw, self.options.controlled)]
        scale = self.options.scale
        risks = np.maximum.accumulate(scale.read(answer.values, self.times).clip(0, scale.top(self.times)), axis=-1)
        found = []
        for pair, values in zip(self.pairs, np.swapaxes(scale.read(risks, self.times), 0, 1), strict=True):
            sample = Sample(values, worth=answer.worth)
            timelines = records_of(self.cohort).of_pair(pair)
            solved = Curves(pair, timelines, self.times, self.options, "", names, sample, _unsolved)
            found.append(dataclasses.replace(solved, solve=functools.partial(_between, solved)))
        return found

    def contrasts(self, answer: Answer, times: np.ndarray) -> Contrasts:
        kept = (curves.kept_at(np.isin(self.times, times)) for curves in self.curves(answer))
        return Contrasts(self.cohort, times, {curves.pair: effects_of(self.cohort, curves) for curves in kept})

    def problem_of(self, answer: Answer) -> str:
        """The first failed check among the chains on which an answer rests."""
        resting = zip(self.problems, answer.shares, strict=True)
        return next((problem for problem, share in resting if problem and share > _NOTABLE_SHARE), "")

    def of_pair(self, pair: Pair) -> "Answers":
        place = self.pairs.index(pair)
        pool = dataclasses.replace(self.pool, values=self.pool.values[:, place : place + 1])
        return dataclasses.replace(self, pool=pool, pairs=[pair])

    def path(self, quantities: list[str], time: float, level: float) -> pd.DataFrame:
        """The first pair's effects at each alpha in turn, with its likelihood. They are NaN where unanswered."""
        kept = self.times == time
        narrow = dataclasses.replace(
            self, pool=dataclasses.replace(self.pool, values=self.pool.values[..., kept]), times=self.times[kept]
        )
        alphas = self._path_points()
        tables = [narrow._at(alpha, quantities, level) for alpha in alphas]
        ratio = np.repeat(self.pool.likelihood(alphas), len(quantities))
        table = pd.concat(tables, ignore_index=True).assign(likelihood_ratio=ratio, contradicted=ratio < CONTRADICTED)
        return table.sort_values(
            "quantity", key=lambda names: names.map(quantities.index), kind="stable", ignore_index=True
        )

    def _path_points(self) -> np.ndarray:
        """Even ones from 0 to the top, and more within a likelihood so sharp that they would miss it."""
        even = np.linspace(0, self.top, _PATH_POINTS)
        if self.pool.width > 2 * even[1]:
            return even.round(6)
        fine = np.arange(0, self.top, self.pool.width / 2)
        return np.unique(np.r_[even, fine[self.pool.likelihood(fine) > CONTRADICTED**2]].round(3))

    def _at(self, alpha: float, quantities: list[str], level: float) -> pd.DataFrame:
        rows = pd.DataFrame({"quantity": quantities, "time": self.times[0], "alpha": alpha})
        try:
            answer = self.pool.answer(law_of(Frailty(scale=alpha), len(self.cohort.arms)))
        except Unanswerable:
            return rows.assign(**dict.fromkeys(("estimate", "sd", "lower", "upper", "mcse"), np.nan))
        sample = self.curves(answer)[0].select(quantities)
        return rows.assign(**sample.columns(level, None), mcse=sample.mcse.ravel())


def _unsolved(*_: Any) -> Curves:
    raise AssertionError("A pool keeps its curves, and no hazards.")


def _between(curves: Curves, options: EffectOptions, times: np.ndarray) -> Curves:
    """The curves at further times, for a figure."""
    assert options == curves.options
    sample = curves.sample.combined(lambda values: interpolate.pchip_interpolate(curves.times, values, times, axis=-1))
    return dataclasses.replace(curves, times=times, sample=sample)


def stored(answers: Answers) -> tuple[dict[str, Any], dict[str, Any]]:
    """The group of arrays to save, and the plain values."""
    pool = answers.pool
    plain = {name: getattr(pool, name) for name in _PLAIN} | {"times": answers.times, "options": vars(answers.options)}
    arrays = {name: (dims, getattr(pool, name)) for name, dims in _DIMS.items()}
    return arrays, plain | {"top": answers.top, "problems": answers.problems}


def restored(group: Any, plain: Mapping[str, Any], cohort: Cohort, pairs: list[Pair]) -> Answers:
    """The inverse of ``stored``."""
    pool = Pool(**{name: group[name].to_numpy() for name in _DIMS}, **{name: plain[name] for name in _PLAIN})
    options = EffectOptions(**plain["options"])
    worlds = worlds_for(options.prevalence_draw, options.controlled)
    check_shape("values", pool.values, (len(pool.chain), len(pairs), len(worlds), len(plain["times"])))
    return Answers(pool, cohort, pairs, np.array(plain["times"]), options, plain["top"], plain["problems"])
