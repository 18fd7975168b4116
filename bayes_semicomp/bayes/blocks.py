"""Which parameters the sampler's map treats together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .joint import JointModel
from .target import Blocks

_LARGEST_CENTRES = 160
_OTHER_CENTRES = 8
"""A block costs the square of its size. So only the largest centres share one, and the rest come in small ones."""


class _Block(NamedTuple):
    """Places in the parameter vector: of standard normal ``steps`` that a scale multiplies, and of other members.

    The block's centre follows the parameters that are its ``leaders``, which lie in earlier blocks.
    """

    steps: np.ndarray
    others: np.ndarray
    step_scale: int = -1
    frailty_scale: int = -1
    leaders: np.ndarray = np.empty(0, dtype=np.int64)


def blocks_of(model: JointModel) -> tuple[Blocks, np.ndarray]:
    """The blocks, and the place of each of their coordinates in the parameter vector, followed by the scales'."""
    found = [*_arm_blocks(model, 0), *_arm_blocks(model, 1), *_covariate_blocks(model), *_centre_blocks(model)]
    found += _selection_blocks(model)
    if len(loadings := model.variables["loading"].positions):
        led = (block._replace(leaders=np.r_[loadings, block.leaders]) for block in found)
        found = [_Block(loadings[:0], loadings), *led]
    members = [np.concatenate([block.steps, block.others]) for block in found]
    sizes = np.array([0, *map(len, members)])
    place = np.concatenate([*members, np.arange(sizes.sum(), len(model.densities))])
    leaders = np.array([0, *(len(block.leaders) for block in found)])
    blocks = Blocks(
        starts=np.cumsum(sizes),
        basis_starts=np.cumsum(sizes**2),
        walks=np.array([len(block.steps) for block in found]),
        walk_scale=np.array([block.step_scale for block in found]),
        frailty_scale=np.array([block.frailty_scale for block in found]),
        leader_starts=np.cumsum(leaders),
        leaders=np.argsort(place)[np.concatenate([block.leaders for block in found])],
        coupling_starts=np.cumsum(leaders * sizes),
    )
    return blocks, place


def _alpha_of(model: JointModel, arm: int) -> int:
    free = model.law.free_index[arm]
    return -1 if free < 0 else model.variables["frailty_scale"].positions[free]


def _arm_blocks(model: JointModel, arm: int) -> Iterator[_Block]:
    """One for each baseline with its event's coefficients, and one for the model of visits.

    A baseline is led by its departures and, since a frailty ties them together, by the arm's earlier baselines.
    """
    structure = model.structure
    positions = {name: variable.positions for name, variable in model.variables.items()}
    coefficients = positions["scaled_coefficient"].reshape(2, len(structure.terms))[arm]
    earlier = coefficients[:0]
    for row, baseline in enumerate(structure.baselines, start=arm * len(structure.baselines)):
        predictors = () if baseline.after else (structure.hazard_predictors[baseline.event],)
        others = np.concatenate([positions["trend"][row], coefficients[structure.places_of(*predictors)]])
        leaders = coefficients[:0]
        for steps, scale in _departures(model, arm, baseline.event):
            yield _Block(steps, steps[:0], scale, _alpha_of(model, arm), leaders)
            leaders = np.r_[leaders, steps]
        steps = positions["walk"][row]
        yield _Block(steps, others, positions["walk_scale"][row], _alpha_of(model, arm), np.r_[earlier, leaders])
        if not model.law.absent:
            earlier = np.r_[earlier, steps, others]
    if structure.visit_predictors:
        yield _Block(coefficients[:0], coefficients[structure.places_of(*structure.visit_predictors)])


def _departures(model: JointModel, arm: int, event: int) -> Iterator[tuple[np.ndarray, int]]:
    """An event's departures that share a scale, and that scale."""
    flexibility = model.flexibility
    deviations = model.variables["departure_deviation"].positions.reshape(2, len(flexibility.labels))[arm]
    parents = {own.scale: model.structure.parent_of(own) for own in flexibility.departures}
    for group, name in enumerate(flexibility.scales):
        if parents[name].predictor.channel == event:
            yield deviations[flexibility.scale_of == group], model.variables["departure_scale"].positions[group]


def _covariate_blocks(model: JointModel) -> Iterator[_Block]:
    positions = model.variables["covariate_model"].positions
    return (_Block(positions[:0], positions[places]) for places in model.structure.covariate_model.places)


def _selection_blocks(model: JointModel) -> Iterator[_Block]:
    """One for the model of treatment and one for that of censoring, unless the centres are too many."""
    positions = model.variables["selection_model"].positions
    selection = model.structure.selection
    for kind in selection.kinds:
        own = positions[np.concatenate([part.places for key, part in selection.parts.items() if key[0] == kind])]
        others = len(own) - len(model.centres or ())
        for group in np.split(own, range(others + _LARGEST_CENTRES, len(own), _OTHER_CENTRES)):
            yield _Block(group[:0], group)


def _centre_blocks(model: JointModel) -> Iterator[_Block]:
    """For each event, the largest centres with the slope on the treated share, and then the others."""
    if (centres := model.centres) is None:
        return
    alpha = _alpha_of(model, round(centres.arm.mean()))
    groups = np.split(np.argsort(-centres.sizes, kind="stable"), range(_LARGEST_CENTRES, len(centres), _OTHER_CENTRES))
    deviations, slopes, scales = (
        model.variables[f"centre_{part}"].positions for part in ("deviation", "slope", "scale")
    )
    for event, scale in enumerate(scales):
        yield _Block(deviations[event, groups[0]], slopes[[event]], scale, alpha)
        yield from (_Block(deviations[event, group], slopes[:0], scale, alpha) for group in groups[1:])
