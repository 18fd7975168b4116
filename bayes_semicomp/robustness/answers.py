"""A pool's answers as effects, and the pool's part of a saved analysis."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, special

from ..arms import Pair
from ..data.cohort import Cohort, records_of
from ..frailty import Frailty, law_of
from ..identification.error_control.accuracy import TOLERANCE
from ..identification.worlds import contrasts, worlds_for
from ..measures import Measure
from ..results.contrasts import Contrasts
from ..results.curves import Curves
from ..results.effects import MAIN, effects_of
from ..results.intervals import Sample
from ..results.options import EffectOptions
from ..saving.soundness import check_shape
from .pool import CONTRADICTED, Answer, Pool, Unanswerable

_ROUNDING = 1e-9
_PATH_POINTS = 41
_NOTABLE_SHARE = 0.1
_PLAIN = ("shared", "selects", "width")
_DIMS = {
    "alphas": ("draw", "arm"),
    "values": ("draw", "pair", "world", "time"),
    "chain": ("draw",),
    "log_prior": ("rung", "draw"),
}


def log_odds_of(of_pairs: list[Curves]) -> np.ndarray:
    """(draw, pair, world, time) curves as a pool holds them. A small risk moves with alpha by a factor, not a sum.

    A margin keeps 0 and 1 finite, and the solver's own errors from being magnified.
    """
    first = of_pairs[0]
    top = np.maximum(first.options.scale.top(first.times), 1e-300)
    shares = np.stack([curves.sample.values for curves in of_pairs], axis=1) / top
    return special.logit((shares + TOLERANCE) / (1 + 2 * TOLERANCE)).astype(np.float32)


def _from_log_odds(values: np.ndarray, scale: Measure, times: np.ndarray) -> np.ndarray:
    """The inverse, with every risk in its range and never falling."""
    shares = special.expit(values) * (1 + 2 * TOLERANCE) - TOLERANCE
    risks = (1 - shares if scale.survival else shares).clip(0, 1)
    return scale.read(np.maximum.accumulate(np.where(risks < _ROUNDING, 0, risks) * scale.top(times), axis=-1), times)


def _names(options: EffectOptions) -> list[str]:
    return [world.name for world in worlds_for(options.prevalence_draw, options.controlled)]


def main_effects(options: EffectOptions, values: np.ndarray) -> np.ndarray:
    """The (draw, effect, time) differences that stand for TE, IDE and IIE of every pair."""
    names = _names(options)
    between = contrasts(names, options.decomposition)
    first, second = np.transpose([[names.index(curve) for curve in between[effect]] for effect in MAIN])
    return (values[:, :, first] - values[:, :, second]).reshape(len(values), -1, values.shape[-1]).astype(float)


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
        names = _names(self.options)
        by_pair = np.swapaxes(_from_log_odds(answer.values, self.options.scale, self.times), 0, 1)
        found = []
        for pair, values in zip(self.pairs, by_pair, strict=True):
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
    arrays = {name: group[name].to_numpy() for name in _DIMS}
    options = EffectOptions(**plain["options"])
    shape = (len(arrays["chain"]), len(pairs), len(_names(options)), len(plain["times"]))
    check_shape("values", arrays["values"], shape)
    pool = Pool(**arrays, watched=main_effects(options, arrays["values"]), **{name: plain[name] for name in _PLAIN})
    return Answers(pool, cohort, pairs, np.array(plain["times"]), options, plain["top"], plain["problems"])
