"""Which parameters the sampler's map treats together."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...episodes.terms import Predictor
from ..model.joint import JointModel
from ..model.variables import Block, in_affordable_blocks
from .target import Blocks


def blocks_of(model: JointModel) -> tuple[Blocks, np.ndarray]:
    """The blocks, and the place of each of their coordinates in the parameter vector, followed by the scales'."""
    found = [block for block in _in_order(model) if len(block.deviations) + len(block.others)]
    members = [np.concatenate([block.deviations, block.others]) for block in found]
    sizes = np.array([0, *map(len, members)])
    place = np.concatenate([*members, np.arange(sizes.sum(), len(model.densities))])
    blocks = Blocks(
        starts=np.cumsum(sizes),
        basis_starts=np.cumsum(sizes**2),
        deviations=np.array([len(block.deviations) for block in found]),
        scale=np.array([block.scale for block in found]),
    )
    return blocks, place


def _in_order(model: JointModel) -> Iterator[Block]:
    """Each block follows the earlier ones. So those that bear on many others come first."""
    loadings = model.variables["loading"].positions
    yield Block(loadings[:0], loadings)
    for effect in model.random_effects:
        yield from effect.blocks(model.variables)
    for arm in model.arms:
        yield from _arm_blocks(model, arm)
    yield from _covariate_blocks(model)
    yield from _selection_blocks(model)


def _arm_blocks(model: JointModel, arm: int) -> Iterator[Block]:
    """One for each baseline with its event's coefficients, and one for the model of visits."""
    structure = model.structure
    walks, scales = (model.variables[name].positions for name in ("walk", "walk_scale"))
    for row, baseline in enumerate(structure.baselines, start=arm * len(structure.baselines)):
        predictors = () if baseline.after else (structure.hazard_predictors[baseline.event],)
        trend = model.fixed_positions("trend", 2 * row + np.arange(2))
        yield Block(walks[row], np.r_[trend, _fixed_coefficients(model, arm, predictors)], scales[row])
    of_visits = _fixed_coefficients(model, arm, structure.visit_predictors)
    yield Block(of_visits[:0], of_visits)


def _fixed_coefficients(model: JointModel, arm: int, predictors: Sequence[Predictor]) -> np.ndarray:
    places = arm * len(model.structure.terms) + model.structure.places_of(*predictors)
    return model.fixed_positions("scaled_coefficient", places)


def _covariate_blocks(model: JointModel) -> Iterator[Block]:
    positions = model.variables["covariate_model"].positions
    return (Block(positions[:0], positions[places]) for places in model.structure.covariate_model.places)


def _selection_blocks(model: JointModel) -> Iterator[Block]:
    """One for the model of treatment and one for that of censoring, unless the centres are too many."""
    positions = model.variables["selection_model"].positions
    selection = model.structure.selection
    for kind in selection.kinds:
        terms = positions[np.concatenate([part.places for key, part in selection.parts.items() if key[0] == kind])]
        for members in in_affordable_blocks(terms, kept=len(terms) - len(model.centres or ())):
            yield Block(members[:0], members)
