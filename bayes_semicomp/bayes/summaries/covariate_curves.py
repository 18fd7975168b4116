"""Each hazard along each numeric covariate, as the partial dependence of its logarithm.

See Friedman (2001), "Greedy function approximation: a gradient boosting machine".
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.covariates.basis import is_continuous
from ...data.covariates.encoding import raw_values
from ...episodes.structure import Structure
from ...episodes.terms import Covariate
from ...errors import OptionError, check_choice
from ...hazards import Hazards
from ...results.draws import Draws

_VALUES = 41
_OTHERS = 300
_TAIL = 0.005
_COLUMNS = ["arm", "event", "covariate", "value", "estimate", "sd", "lower", "upper"]


def numeric_covariates(structure: Structure) -> list[str]:
    """Those that can bend, and that some hazard holds."""
    numbers = [str(name) for name, column in structure.records.encoding.frame.items() if is_continuous(column)]
    return [name for name in numbers if any(_holds(structure, event, name) for event in structure.graph.events)]


def curve_table(draws: Draws, covariates: str | Sequence[str] | None, level: float) -> pd.DataFrame:
    """Log hazard ratios to each covariate's median, for the events whose terms hold it."""
    structure = draws.hazards.structure
    tables = []
    for name in _chosen(structure, covariates):
        values, contrasts = _contrasts(structure, name)
        for event in structure.graph.events:
            if _holds(structure, event, name):
                slopes = _average_slopes(draws.hazards, event)
                arms = structure.records.arms
                labels = {"event": structure.graph.names[event], "covariate": name}
                places = {"arm": np.repeat(arms, len(values)), "value": np.tile(values, len(arms))}
                tables.append(pd.DataFrame(labels | places | draws.sample(slopes @ contrasts.T).columns(level, None)))
    return pd.concat(tables)[_COLUMNS].sort_values("arm", kind="stable", ignore_index=True)


def _chosen(structure: Structure, covariates: str | Sequence[str] | None) -> list[str]:
    if not (numeric := numeric_covariates(structure)):
        raise OptionError("No covariate of a hazard is a number with three or more values, so there is no curve.")
    names = numeric if covariates is None else [covariates] if isinstance(covariates, str) else list(covariates)
    for name in names or [""]:
        check_choice("A numeric covariate", name, numeric)
    return names


def _holds(structure: Structure, event: int, name: str) -> bool:
    encoding = structure.records.encoding
    columns = structure.graph.nodes[event].find(encoding.columns, [])
    return any(name in encoding.read_by(encoding.names[column]) for column in columns)


def _contrasts(structure: Structure, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Some of a covariate's values, and the (value, column) mean columns if everyone had each, less the median's."""
    encoding = structure.records.encoding
    seen = encoding.frame[name].dropna()
    shares = np.linspace(_TAIL, 1 - _TAIL, _VALUES)
    median = np.quantile(seen, 0.5, method="inverted_cdf")
    quantiles = np.quantile(seen, shares, method="inverted_cdf")
    evenly = np.sort(seen)[np.searchsorted(np.sort(seen), np.linspace(quantiles[0], quantiles[-1], _VALUES // 2))]
    values = np.unique([*quantiles, *evenly, median])
    filled = encoding.filled
    others = filled.iloc[np.lexsort(raw_values(filled).T)[:: -(-len(filled) // _OTHERS)]]
    rows = pd.concat([others.assign(**{name: value}) for value in values], ignore_index=True)
    with np.errstate(all="ignore"):
        columns = structure.covariates_at(rows).reshape(len(values), len(others), -1)
        differences = columns - columns[values == median]
    defined = np.isfinite(differences).all(axis=2, keepdims=True)  # a term such as log(age - onset) may not be
    counts = defined.sum(axis=1)
    shown = counts[:, 0] > 0
    return values[shown], np.where(defined, differences, 0).sum(axis=1)[shown] / counts[shown]


def _average_slopes(hazards: Hazards, event: int) -> np.ndarray:
    """(draw, arm, column) slopes, without any changes in time, which average 0 over the events."""
    structure = hazards.structure
    slopes = np.zeros((*hazards.coefficient.shape[:2], structure.covariates.shape[1]))
    for place, term in enumerate(structure.terms):
        if isinstance(term, Covariate) and term.predictor.channel == event:
            slopes[..., term.place] = hazards.coefficient[..., place]
    if hazards.departure is not None:
        places, columns = structure.smooths_of(event)
        slopes[..., columns] = hazards.departure[..., places]
    return slopes
