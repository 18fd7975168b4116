"""One fit's draws, summarised under importance weights: its own, or those of a nearby prior."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special

from ..bayes.checks.diagnostics import LEAST_ESS
from ..bayes.importance import PARETO_LIMIT, LeftOut, leave_one_out, smooth
from ..bayes.model.joint import JointModel
from ..bayes.posterior import Posterior, inference_of, joint_model_of
from ..data.pairs import stacked_if_needed
from ..frailty import Law
from ..priors.spike import zero_of
from ..results.contrasts import Contrasts, effects_by_pair
from ..results.curves import Curves
from ..results.effects import curves_of
from ..results.hazard_fit import draws_of
from ..results.intervals import Sample

_LOO_CELLS = 20_000_000
_POWER = 1.01
_SENSITIVE = 0.05


@dataclass(frozen=True, eq=False)
class Weights:
    """Weights on every draw of a fit, with their Pareto k and effective sample size."""

    values: np.ndarray
    pareto_k: float
    ess: float

    @property
    def reliable(self) -> bool:
        """Equal weights give the reference itself, which a refit would only repeat."""
        return not np.ptp(self.values) or (self.pareto_k <= PARETO_LIMIT and self.ess >= LEAST_ESS)


class Source:
    """A posterior and its contrasts. The sorting and the LOO weights are done once and serve every reweighting."""

    def __init__(self, posterior: Posterior, contrasts: Contrasts, level: float, loo: bool) -> None:
        self.posterior = posterior
        self.level = level
        self.with_loo = loo
        self.of_pairs = [curves_of(effects) for effects in effects_by_pair(contrasts).values()]
        self.draws = draws_of(posterior)
        self.inference = inference_of(posterior)
        self.model = joint_model_of(posterior, "A sensitivity analysis")
        self.sample = Sample.joined([curves.select(curves.quantities) for curves in self.of_pairs], axis=-2)
        self.values = np.ascontiguousarray(self.sample.values.reshape(len(self.sample.values), -1).T)
        self.order = np.argsort(self.values, axis=1)
        self.efficiency = self.sample.effective_size().ravel() / len(self.sample.values)
        self.used = self.draws.thinned(len(self.sample.values))

    @functools.cached_property
    def log_prior(self) -> dict[str, np.ndarray]:
        return {name: self._log_prior(self.model, name) for name in self.model.variables}

    def _log_prior(self, model: JointModel, name: str) -> np.ndarray:
        density = model.variables[name].log_density(self.inference.values[name])
        return density.sum(axis=tuple(range(2, density.ndim))).ravel()

    def weights_for(self, model: JointModel) -> Weights | None:
        """The weights that turn this posterior into the model's; None unless only prior densities differ.

        Draws can say nothing of values that their own prior rules out, so a wider support needs a refit too.
        """
        reference = self.model
        if not np.array_equal(reference.edges, model.edges) or _likelihood_key(reference) != _likelihood_key(model):
            return None
        old, new = (np.array([density.support for density in one.densities]) for one in (reference, model))
        if (new[:, 0] < old[:, 0] - 1e-9).any() or (new[:, 1] > old[:, 1] + 1e-9).any():
            return None
        log_ratio = np.zeros(len(self.draws.hazards))
        for name, variable in model.variables.items():
            if variable.densities != reference.variables[name].densities:
                log_ratio += self._log_prior(model, name) - self.log_prior[name]
        for before, after, draws in zip(
            reference.law.scales, model.law.scales, self.draws.hazards.frailty_scale.T, strict=True
        ):
            if zero_of(after) and not zero_of(before):
                return None
            if zero_of(before) and not zero_of(after):
                log_ratio[draws == 0] = -np.inf
        if not np.isfinite(log_ratio).any():
            return None
        weights, pareto_k = smooth(np.maximum(log_ratio, log_ratio.max() - 700))
        used = weights[self.used] / max(weights[self.used].sum(), 1e-300)
        efficiency = np.nanmedian(self.efficiency)  # equal weights have no effective size of their own
        if np.ptp(log_ratio):
            efficiency = Sample(used[:, None], self.sample.chains).effective_size()[0] / len(used)
        return Weights(weights, pareto_k, min(efficiency, 1.0) / (used**2).sum() if used.any() else 0.0)

    def summarise(self, weights: np.ndarray | None = None) -> dict[str, Any]:
        """Plain values: each effect's summary, the frailty scales' and the subjects' LOO predictive densities."""
        total = len(self.draws.hazards)
        weights = np.full(total, 1 / total) if weights is None else weights
        used = weights[self.used]
        mean, sd, lower, upper, mcse = _weighted(self.values, self.order, used / used.sum(), self.level)
        columns = {"estimate": mean, "sd": sd, "lower": lower, "upper": upper}
        columns["mcse"] = mcse / np.sqrt(self.efficiency if np.ptp(used) == 0 else np.minimum(self.efficiency, 1))
        columns["limit_mcse"] = _limit_factor(self.level) * mcse / np.sqrt(np.minimum(self.efficiency, 1))
        result = _summary(columns, self.model.law, self.draws.hazards.frailty_scale, weights, self.level)
        if self.with_loo:
            numbers, left_out = self._loo
            predictive = (left_out.times_likelihood @ weights[numbers]) / (left_out.weights @ weights[numbers])
            result["elpd"] = np.log(predictive).tolist()
            result["facts"]["loo_unreliable"] = float((left_out.pareto_k > PARETO_LIMIT).sum())
        return result

    def table(self, columns: dict[str, list[float]]) -> pd.DataFrame:
        """The ``columns`` of a summary, with a row for each pair, quantity and time."""
        parts = {name: np.split(np.array(values), len(self.of_pairs)) for name, values in columns.items()}
        tables = {
            curves.pair: curves.table(curves.quantities, **{name: part[place] for name, part in parts.items()})
            for place, curves in enumerate(self.of_pairs)
        }
        return stacked_if_needed(self.posterior.cohort, tables)

    @functools.cached_property
    def _loo(self) -> tuple[np.ndarray, LeftOut]:
        """The draws that are used, and their weights."""
        numbers = self.draws.thinned(max(_LOO_CELLS // len(self.posterior.cohort), 400))
        return numbers, leave_one_out(self.inference.log_likelihood(numbers).T)

    def power_scaling(self, times: np.ndarray) -> pd.DataFrame:
        """How far each effect's distribution moves when a prior, or the likelihood, is raised to a power near 1."""

        components = {
            f"{label}_prior": np.sum([self.log_prior[name][self.used] for name in variables], axis=0)
            for label, variables in _prior_components(self.model).items()
        }
        components["likelihood"] = self.inference.log_likelihood(self.used, summed=True).ravel()
        tables = {curves.pair: _power_table(curves, times, components) for curves in self.of_pairs}
        return stacked_if_needed(self.posterior.cohort, tables)


def summary_of(of_pairs: list[Curves], law: Law, alphas: np.ndarray, level: float) -> dict[str, Any]:
    """As ``Source.summarise``, of equally weighted draws and without their LOO."""
    sample = Sample.joined([curves.select(curves.quantities) for curves in of_pairs], axis=-2)
    columns = sample.columns(level, None) | {"mcse": sample.mcse.ravel()}
    columns["limit_mcse"] = _limit_factor(level) * columns["mcse"]
    return _summary(columns, law, alphas, np.full(len(alphas), 1 / len(alphas)), level)


def _summary(
    columns: dict[str, np.ndarray], law: Law, alphas: np.ndarray, weights: np.ndarray, level: float
) -> dict[str, Any]:
    """The columns as lists, with facts and densities of the weighted (draw, arm) alphas."""
    scales = alphas.T
    mean, _, lower, upper, _ = _weighted(scales, np.argsort(scales, axis=1), weights, level)
    parts = {"": mean, "_lower": lower, "_upper": upper}
    facts = {f"alpha{arm}{part}": values[arm] for arm in range(len(scales)) for part, values in parts.items()}
    if law.chance_of_none:
        facts["no_frailty"] = weights @ ~alphas.any(axis=1)
    free = [arm for arm, index in enumerate(law.free_index) if index >= 0 and scales[arm].any()]
    return {
        "columns": {name: values.tolist() for name, values in columns.items()},
        "densities": {str(arm): _density_above_zero(scales[arm], weights) for arm in free},
        "facts": {name: float(value) for name, value in facts.items()},
    }


def _power_table(curves: Curves, times: np.ndarray, log_densities: dict[str, np.ndarray]) -> pd.DataFrame:
    names = list(curves.contrasts)
    draws = curves.select(names).values[..., np.isin(curves.times, times)]
    draws = draws.reshape(len(draws), -1).T
    varies = np.ptp(draws, axis=1) > 1e-12
    table = pd.DataFrame({"quantity": np.repeat(names, len(times)), "time": np.tile(times, len(names))})
    for label, density in log_densities.items():
        table[label] = 0.0
        if np.ptp(density) > 0 and varies.any():
            table.loc[varies, label] = _power_sensitivity(draws[varies], density)
    prior = table[[label for label in log_densities if label != "likelihood"]].max(axis=1) > _SENSITIVE
    finding = np.where(table["likelihood"] > _SENSITIVE, "prior and data both matter", "the prior decides")
    return table.assign(diagnosis=np.where(prior, finding, ""))


def _density_above_zero(draws: np.ndarray, weights: np.ndarray) -> list[list[float]]:
    """A histogram's middles and heights."""
    masses, edges = np.histogram(draws, 30, (0, draws.max()), weights=weights * (draws > 0))
    return [((edges[1:] + edges[:-1]) / 2).tolist(), (masses / np.diff(edges)).tolist()]


def _prior_components(model: JointModel) -> dict[str, list[str]]:
    """The variables whose priors are raised to a power together."""
    components = {"frailty": ["frailty_scale"], "walk": ["walk_scale"]}
    labels = {"scaled_coefficient": "coefficient", "trend": "trend"}
    components |= {label: [model.fixed_name(target)] for target, label in labels.items()}
    for effect in model.random_effects:
        components[effect.name] = [scale.parameter.name for scale in effect.scales]
        if effect.slopes is not None:
            components[labels.get(effect.target, effect.name)].append(effect.slopes.parameter.name)
    if model.law.free_loadings:
        components["loading"] = ["loading"]
    return components


def _limit_factor(level: float) -> float:
    """For a normal posterior, the Monte Carlo error of an interval's limit over that of the mean."""
    tail = (1 - level) / 2
    return np.sqrt(2 * np.pi * tail * (1 - tail)) * np.exp(special.ndtri(tail) ** 2 / 2)


def with_limit_errors(curves: pd.DataFrame, level: float) -> pd.DataFrame:
    """Scenarios' curves with the error of their limits, which those from an earlier release lack."""
    rough = _limit_factor(level) * curves["mcse"]
    return curves.assign(limit_mcse=curves["limit_mcse"].fillna(rough) if "limit_mcse" in curves else rough)


def _power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """For each row of (quantity, draw) values, how fast its distribution moves with the density's power.

    See Kallioinen, Paananen, Bürkner and Vehtari (2024), "Detecting and diagnosing prior and likelihood sensitivity
    with power-scaling".
    """
    one_chain = draws[:, None, :]
    powers = (1 / _POWER, _POWER)
    weights = [np.broadcast_to(special.softmax((power - 1) * log_density), one_chain.shape) for power in powers]
    return array_stats.power_scale_sense(one_chain, *weights, *powers)


def _likelihood_key(model: JointModel) -> tuple:
    law = model.law
    fixed = law.by_arm(np.full(len(law.free), -1.0)).tolist()
    keys = law.keys_on(model.structure.graph)
    by_event = [key if key in law.free_loadings else law.fixed_loading(key, 1.0) for key in keys]
    selection = {key: law.loadings[key] for key in law.selection if key not in law.free_loadings}
    loadings = (by_event, selection, list(law.free_loadings))
    coords = model.coords
    labels = {name: [coords[dim] for dim in model.dims[name]] for name in model.variables}
    return law.shape, loadings, law.free_index, fixed, model.shifts, model.flexibility.kinds, labels


def _weighted(values: np.ndarray, order: np.ndarray, weights: np.ndarray, level: float) -> list[np.ndarray]:
    """Each row's mean, sd, equal-tailed limits, and the mean's error if the draws were independent."""
    mean = values @ weights
    squares = (values - mean[:, None]) ** 2
    cumulative = np.cumsum(weights[order], axis=1)
    rows = np.arange(len(values))
    limits = [
        values[rows, order[rows, (cumulative >= share).argmax(axis=1)]] for share in ((1 - level) / 2, (1 + level) / 2)
    ]
    return [mean, np.sqrt(squares @ weights), *limits, np.sqrt(squares @ weights**2)]
