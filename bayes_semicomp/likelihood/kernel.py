"""The log-likelihood of every subject and its gradient, at a cost of O(n) whatever the grid.

It has two stages. The first finds each candidate history's hazards. The second sums over the frailty's nodes and
over a subject's candidates. The gradient then runs back through both.
"""

import math

import numpy as np

from ..compiling.kernels import exp_of, inlined, kernel, pasted
from ..compiling.packed import unpacker
from .frailty_factor import frailty_factor
from .hidden import HiddenGradient, by_loading_set, hidden_factor, hidden_gradient, zero_gradient
from .layout import Boundaries, Columns, Events, HistoryWeights, Layout, Sums, VisitRows
from .logits import add_censorings, add_logits, censoring_gradient, logit_gradient
from .predictors import add_coefficient_gradient, predictors_of, risks_of

_unpack = unpacker(Layout)


@kernel
def log_likelihood(
    log_rate: np.ndarray, coefficient: np.ndarray, free_scale: np.ndarray, weight: np.ndarray, packed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each subject's log-likelihood, and the gradient of their weighted sum in the first three arguments."""
    data = _unpack(packed.ctypes.data)
    sums = data.sums
    values = _with_sums(sums, log_rate, coefficient)
    gradient = np.zeros(len(values))
    pointwise, by_scale = _evaluate(data, values, free_scale, weight, gradient)
    for row, target in enumerate(sums.target):
        for j in range(sums.starts[row], sums.starts[row + 1]):
            gradient[sums.source[j]] += sums.weight[j] * gradient[target]
    return pointwise, gradient[: len(log_rate)], gradient[sums.rates : sums.rates + len(coefficient)], by_scale


@inlined
def _with_sums(sums: Sums, log_rate: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
    values = np.empty(sums.rates + sums.coefficients)
    for j, value in enumerate(log_rate):
        values[j] = value
    for j, value in enumerate(coefficient):
        values[sums.rates + j] = value
    for row, target in enumerate(sums.target):
        total = 0.0
        for j in range(sums.starts[row], sums.starts[row + 1]):
            total += sums.weight[j] * values[sums.source[j]]
        values[target] = total
    return values


@pasted
def _evaluate(
    data: Layout, values: np.ndarray, free_scale: np.ndarray, weight: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's log-likelihood, and the gradient in the scales. That in the values goes in ``gradient``."""
    log_rate = values[: data.sums.rates]
    coefficient = values[data.sums.rates :]
    rate = exp_of(log_rate)
    earlier = _earlier(data.grid, rate)
    predictor = predictors_of(data.design, coefficient)
    risk = risks_of(data.design, predictor)
    slots = np.zeros(len(data.mixing.loading) * len(data.units.history))
    _accumulate(data.boundaries, earlier, rate, risk, slots)
    by_history = data.histories.log_weight.copy()
    _add_events(data.events, log_rate, predictor, by_history)
    _add_visits(data.visits, predictor, risk, by_history)
    chance = add_logits(data.logits, coefficient, predictor, by_history)
    add_censorings(data.censorings, predictor, risk, by_history)

    slopes = zero_gradient(data)
    by_alpha = _integrate_frailty(data, free_scale, coefficient, predictor, slots, by_history, slopes)
    pointwise, share = _sum_candidates(data.histories, by_history, weight)

    by_scale = _weigh_units(data, share, slots, by_alpha, len(free_scale))
    by_pattern = np.zeros(len(predictor))
    by_rate = gradient[: data.sums.rates]
    by_coefficient = gradient[data.sums.rates :]
    _exposure_gradient(data.grid, data.boundaries, earlier, rate, risk, slots, by_pattern, by_rate)
    _event_gradient(data.events, share, by_rate, by_pattern)
    _visit_gradient(data.visits, share, risk, by_pattern)
    censoring_gradient(data.censorings, share, risk, by_pattern)
    hidden_gradient(data, share, slopes, by_pattern, by_coefficient)
    logit_gradient(data.logits, share, chance, by_pattern, by_coefficient)
    add_coefficient_gradient(data.design, by_pattern, by_coefficient)
    return pointwise, by_scale


@inlined
def _earlier(grid: Columns, rate: np.ndarray) -> np.ndarray:
    """The cumulative baseline at the start of each column."""
    earlier = np.empty(len(rate))
    for baseline in range(len(grid.starts) - 1):
        total = 0.0
        for column in range(grid.starts[baseline], grid.starts[baseline + 1]):
            earlier[column] = total
            total += rate[column] * grid.widths[column]
    return earlier


@inlined
def _accumulate(
    boundaries: Boundaries, earlier: np.ndarray, rate: np.ndarray, risk: np.ndarray, slots: np.ndarray
) -> None:
    """Fill the slots with cumulative hazards."""
    runs = boundaries.runs
    for run, column in enumerate(runs.column):
        factor = runs.sign[run] * risk[runs.state[run]]
        before = factor * earlier[column]
        slope = factor * rate[column]
        for j in range(runs.starts[run], runs.starts[run + 1]):
            slots[boundaries.slot[j]] += risk[boundaries.pattern[j]] * (before + slope * boundaries.offset[j])
    # At absurd parameters the difference of two boundaries can come out negative, which would pass for a superb fit.
    for j in range(len(slots)):
        slots[j] = max(slots[j], 0.0) if slots[j] > -1e-3 else 1e100


@inlined
def _exposure_gradient(
    grid: Columns,
    boundaries: Boundaries,
    earlier: np.ndarray,
    rate: np.ndarray,
    risk: np.ndarray,
    by_slot: np.ndarray,
    by_pattern: np.ndarray,
    by_rate: np.ndarray,
) -> None:
    """Fill in the gradient in the patterns and in the log rates, through the cumulative hazards."""
    by_earlier = np.zeros(len(rate))
    runs = boundaries.runs
    for run, column in enumerate(runs.column):
        factor = runs.sign[run] * risk[runs.state[run]]
        before = factor * earlier[column]
        slope = factor * rate[column]
        by_before = by_slope = 0.0
        for j in range(runs.starts[run], runs.starts[run + 1]):
            pattern = boundaries.pattern[j]
            offset = boundaries.offset[j]
            by_exposure = by_slot[boundaries.slot[j]] * risk[pattern]
            by_pattern[pattern] += by_exposure * (before + slope * offset)
            by_before += by_exposure
            by_slope += by_exposure * offset
        by_pattern[runs.state[run]] += by_before * before + by_slope * slope
        by_earlier[column] += factor * by_before
        by_rate[column] += factor * by_slope
    for baseline in range(len(grid.starts) - 1):
        later = 0.0
        for column in range(np.int64(grid.starts[baseline + 1]) - 1, np.int64(grid.starts[baseline]) - 1, -1):
            by_rate[column] = rate[column] * (by_rate[column] + later * grid.widths[column])
            later += by_earlier[column]


@inlined
def _add_events(events: Events, log_rate: np.ndarray, predictor: np.ndarray, by_history: np.ndarray) -> None:
    runs = events.runs
    for run, column in enumerate(runs.column):
        shared = log_rate[column] + predictor[runs.state[run]]
        for j in range(runs.starts[run], runs.starts[run + 1]):
            by_history[events.history[j]] += shared + predictor[events.pattern[j]]


@inlined
def _event_gradient(events: Events, share: np.ndarray, by_rate: np.ndarray, by_pattern: np.ndarray) -> None:
    runs = events.runs
    for run, column in enumerate(runs.column):
        total = 0.0
        for j in range(runs.starts[run], runs.starts[run + 1]):
            weight = share[events.history[j]]
            by_pattern[events.pattern[j]] += weight
            total += weight
        by_rate[column] += total
        by_pattern[runs.state[run]] += total


@inlined
def _total_odds(visits: VisitRows, j: int, risk: np.ndarray) -> float:
    total = 1.0
    for other in range(visits.levels - 1):
        total += risk[visits.pattern[j] + other * visits.stride[j]]
    return total


@inlined
def _add_visits(visits: VisitRows, predictor: np.ndarray, risk: np.ndarray, by_history: np.ndarray) -> None:
    """A multinomial logit, with the first level as its reference."""
    for j in range(len(visits.history)):
        by_history[visits.history[j]] -= math.log(_total_odds(visits, j, risk))
        if visits.outcome[j] > 0:
            by_history[visits.history[j]] += predictor[visits.pattern[j] + (visits.outcome[j] - 1) * visits.stride[j]]


@inlined
def _visit_gradient(visits: VisitRows, share: np.ndarray, risk: np.ndarray, by_pattern: np.ndarray) -> None:
    for j in range(len(visits.history)):
        total = _total_odds(visits, j, risk)
        for other in range(visits.levels - 1):
            pattern = visits.pattern[j] + other * visits.stride[j]
            by_pattern[pattern] += share[visits.history[j]] * ((other + 1 == visits.outcome[j]) - risk[pattern] / total)


@inlined
def _integrate_frailty(
    data: Layout,
    free_scale: np.ndarray,
    coefficient: np.ndarray,
    predictor: np.ndarray,
    slots: np.ndarray,
    by_history: np.ndarray,
    slopes: HiddenGradient,
) -> np.ndarray:
    """Add each unit's log factor to its history. The slots become its derivatives; those in alpha are returned."""
    units = data.units
    by_alpha = np.empty(len(units.history))
    for group in range(len(units.arm)):
        members = slice(units.starts[group], units.starts[group + 1])
        free = data.scales.free[units.arm[group]]
        alpha = data.scales.fixed[units.arm[group]] if free < 0 else free_scale[free]
        hazard = by_loading_set(data, group, slots)
        if len(data.hidden.events):
            value = hidden_factor(data, group, alpha, coefficient, predictor, hazard, by_alpha[members], slopes)
        else:
            value = frailty_factor(data.mixing, alpha, units.load[members], hazard, by_alpha[members])
        histories = units.history[members]
        for i in range(len(value)):
            by_history[histories[i]] += units.sign[group] * value[i]
    return by_alpha


@inlined
def _sum_candidates(
    histories: HistoryWeights, by_history: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's log-likelihood, and each history's share of its subject's weight in the gradient."""
    if len(by_history) == len(weight):
        return by_history, weight
    pointwise = np.empty(len(weight))
    for subject in range(len(weight)):
        pointwise[subject] = by_history[histories.starts[subject]]
    for subject in histories.uncertain:
        candidates = range(histories.starts[subject], histories.starts[subject + 1])
        peak = -np.inf
        for history in candidates:
            peak = max(peak, by_history[history])
        for history in candidates:
            by_history[history] -= peak
        pointwise[subject] = peak
    relative = exp_of(by_history)
    share = np.empty(len(by_history))
    for subject in range(len(weight)):
        share[histories.starts[subject]] = weight[subject]
    for subject in histories.uncertain:
        candidates = range(histories.starts[subject], histories.starts[subject + 1])
        total = 0.0
        for history in candidates:
            total += relative[history]
        pointwise[subject] += math.log(total)
        for history in candidates:
            share[history] = relative[history] * weight[subject] / total
    return pointwise, share


@inlined
def _weigh_units(data: Layout, share: np.ndarray, by_slot: np.ndarray, by_alpha: np.ndarray, scales: int) -> np.ndarray:
    """Weigh the slots' derivatives by their history's share, and return the gradient in the free scales."""
    units = data.units
    by_scale = np.zeros(scales)
    for group in range(len(units.arm)):
        members = slice(units.starts[group], units.starts[group + 1])
        histories = units.history[members]
        slopes = by_alpha[members]
        total = 0.0
        for i in range(len(histories)):
            total += share[histories[i]] * slopes[i]
        free = data.scales.free[units.arm[group]]
        if free >= 0:
            by_scale[free] += units.sign[group] * total
        by_hazard = by_loading_set(data, group, by_slot)
        for loading_set in range(len(by_hazard)):
            for i in range(len(histories)):
                by_hazard[loading_set, i] *= units.sign[group] * share[histories[i]]
    return by_scale
