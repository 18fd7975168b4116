"""The measured covariates as yardsticks: how many times as strong as each a hidden confounder would have to be."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import interpolate

from ..data.propensity import propensity_of
from ..data.records import Records
from ..episodes.selection import exposure_to_loss
from ..frequentist.regressions import FINITE, newton
from ..graph import CENSORING, TREATMENT
from ..hazards import Hazards
from .tipping import crossings

_ALONG_A_RAY = 200


def strength_table(typical: Hazards, coordinates: list[str]) -> pd.DataFrame:
    """The size of each covariate column's effect per standard deviation, along each coordinate of a loading grid."""
    encoding = typical.structure.records.encoding
    sizes = {name: np.abs(_strengths(typical, name.removeprefix("loading on "))) for name in coordinates}
    return pd.DataFrame(sizes, pd.Index(map(encoding.labelled, encoding.names), name="covariate"))


def _strengths(typical: Hazards, key: str) -> np.ndarray:
    structure = typical.structure
    records = structure.records
    if key in (TREATMENT, CENSORING):
        return propensity_of(records).per_sd[0] if key == TREATMENT else _on_censoring(records)
    per_sd = structure.scaling.apply(records.encoding.matrix).std(axis=0)
    by_arm = typical.log_ratios.slopes[0, ..., : structure.encoded] * per_sd
    by_channel = np.average(by_arm, axis=0, weights=np.bincount(records.arm))
    by_event = by_channel[structure.channels.of_hazard].mean(axis=(1, 2))
    named = np.array([key in (node.name, node.role.word) for node in structure.graph.nodes], dtype=float)
    along = named if named.any() else typical.loadings[0]  # alpha moves every event by its loading
    return along @ by_event / max(along @ along, 1e-12)


def _on_censoring(records: Records) -> np.ndarray:
    """From a Poisson regression of being lost, on each arm's own clock of losses."""
    matrix = records.encoding.matrix
    exposure = exposure_to_loss(records)
    scaled = (matrix - matrix.mean(axis=0)) / np.maximum(matrix.std(axis=0), 1e-300)
    used = records.encoding.complete & (exposure > 0)
    design = np.c_[np.eye(records.arm_count)[records.arm], scaled][used]

    def derivatives(coefficient: np.ndarray) -> tuple:
        expected = exposure[used] * np.exp(predictor := design @ coefficient)
        lost = records.was_lost[used]
        return lost @ predictor - expected.sum(), (lost - expected) @ design, (design.T * expected) @ design

    found = newton(derivatives, np.abs(design).max(axis=0, initial=0.0))
    return np.where(found.kind == FINITE, found.coefficient, np.nan)[records.arm_count :]


def multiples_table(rows: pd.DataFrame, strengths: pd.DataFrame) -> pd.DataFrame:
    """For each covariate and effect at one time, the least multiple of its strength that changes the sign or verdict.

    The multiples run out from 0 in every direction that the grid covers.
    """
    axes = ["x", "y"][: strengths.shape[1]]
    found = []
    for (covariate, strength), (quantity, grid_rows) in itertools.product(
        strengths.iterrows(), rows.groupby("quantity", sort=False)
    ):
        rays = list(_rays(grid_rows.sort_values(axes), axes, strength.to_numpy()))
        reach = max((multiples[-1] for multiples, _ in rays), default=np.nan)
        sign, verdict = (_first(rays, columns) for columns in ([0], [1, 2]))
        labels = {"covariate": covariate, **strength, "quantity": quantity, "time": grid_rows["time"].iloc[0]}
        numbers = {"sign_changes_at": sign, "verdict_changes_at": verdict, "grid_reaches": reach}
        clear = bool(rays) and rays[0][1][0, 1] * rays[0][1][0, 2] > 0
        yardstick = str(covariate) + _one_sided(list(strengths))
        found.append(labels | numbers | {"statement": _statement(yardstick, clear, sign, verdict, reach)})
    return pd.DataFrame(found)


def _rays(rows: pd.DataFrame, axes: list[str], strength: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Multiples of a strength, with the estimate and the limits at each."""
    sides = [np.unique(rows[axis]) for axis in axes]
    complete = len(rows) == np.prod([len(side) for side in sides]) and min(map(len, sides)) > 1
    if not (complete and all(side[0] <= 0 <= side[-1] for side in sides) and strength.sum() > 0):
        return
    values = rows[["estimate", "lower", "upper"]].to_numpy().reshape(*map(len, sides), 3)
    surface = interpolate.RegularGridInterpolator(sides, values, bounds_error=False, fill_value=None)
    for corner in itertools.product(*([end for end in side[[0, -1]] if end] for side in sides)):
        multiples = np.linspace(0, (np.abs(corner) / np.maximum(strength, 1e-12)).min(), _ALONG_A_RAY)
        yield multiples, surface(np.outer(multiples, np.sign(corner) * strength))


def _first(rays: list[tuple[np.ndarray, np.ndarray]], columns: list[int]) -> float:
    found = [crossings(multiples, values[:, column], 0 * multiples) for multiples, values in rays for column in columns]
    return min((crossing.place for crossing in itertools.chain(*found)), default=np.nan)


def _one_sided(coordinates: list[str]) -> str:
    """Words for a path, along which the confounder's other effects are not compared."""
    key = coordinates[0].removeprefix("loading on ")
    return f" on {key} alone (its other effects are as in the scenarios)" if len(coordinates) == 1 else ""


def _statement(yardstick: str, clear: bool, sign: float, verdict: float, reach: float) -> str:
    """``clear`` says whether the interval excludes 0 with no such confounder."""
    if np.isnan(reach):
        return "The grid does not show this: it must be complete, and hold 0 on each side."
    aims = {f"make the interval {'include' if clear else 'exclude'} 0": verdict, "change the sign": sign}
    reached = sorted((times, aim) for aim, times in aims.items() if not np.isnan(times))
    if not reached:
        return f"No hidden confounder up to {reach:.1f} times as strong as {yardstick} would {' or '.join(aims)}."
    further = "".join(f", and {times:.1f} times to {aim}" for times, aim in reached[1:])
    least, first = reached[0]
    return f"A hidden confounder would have to be {least:.1f} times as strong as {yardstick} to {first}{further}."
