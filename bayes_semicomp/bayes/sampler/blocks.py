"""Which parameters the sampler's map treats together."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...episodes.terms import Predictor
from ..model.joint import PARTLY_FIXED, JointModel
from ..model.variables import Block, in_affordable_blocks
from .target import Blocks


def blocks_of(model: JointModel) -> tuple[Blocks, np.ndarray]:
    """The blocks, and the place of each of their coordinates in the parameter vector, followed by the scales'."""
    found = _in_order(model)
    members = [np.concatenate([block.deviations, block.others]) for block in found]
    sizes = np.array([0, *map(len, members)])
    place = np.concatenate([*members, np.arange(sizes.sum(), len(model.densities))])
    predecessors = np.array([0, *(len(block.predecessors) for block in found)])
    blocks = Blocks(
        starts=np.cumsum(sizes),
        basis_starts=np.cumsum(sizes**2),
        deviations=np.array([len(block.deviations) for block in found]),
        scale=np.array([block.scale for block in found]),
        predecessor_starts=np.cumsum(predecessors),
        predecessors=np.argsort(place)[np.concatenate([block.predecessors for block in found])],
        coupling_starts=np.cumsum(predecessors * sizes),
    )
    return blocks, place


def _in_order(model: JointModel) -> list[Block]:
    """Every block, after its predecessors. Any loadings precede all the others.

    The random effects on coefficients and trends bear on every arm, so they precede each other and all the baselines.
    """
    of_coefficients: list[Block] = []
    of_effects: list[Block] = []
    for effect in model.random_effects:
        (of_coefficients if effect.target in PARTLY_FIXED else of_effects).extend(effect.blocks(model.variables))
    found = []
    shared = np.empty(0, dtype=np.int64)
    for block in of_coefficients:
        found.append(block._replace(predecessors=shared))
        shared = np.r_[shared, block.deviations, block.others]
    found += [block for arm in model.arms for block in _arm_blocks(model, arm, shared, of_effects)]
    found += _covariate_blocks(model)
    found += [block for block in of_effects if not block.hazards]
    found += _selection_blocks(model)
    if not len(loadings := model.variables["loading"].positions):
        return found
    return [
        Block(loadings[:0], loadings),
        *(block._replace(predecessors=np.r_[loadings, block.predecessors]) for block in found),
    ]


def _arm_blocks(model: JointModel, arm: int, shared: np.ndarray, of_effects: list[Block]) -> Iterator[Block]:
    """One for each baseline with its event's coefficients, and one for the model of visits.

    A baseline's predecessors are the ``shared`` parameters, its own random effects and, since a frailty ties them, the
    arm's earlier baselines. A random effect's block comes just before the first baseline that it precedes.
    """
    structure = model.structure
    positions = {name: variable.positions for name, variable in model.variables.items()}
    earlier = nothing = np.empty(0, dtype=np.int64)
    for row, baseline in enumerate(structure.baselines, start=arm * len(structure.baselines)):
        hazard = (arm, baseline.event)
        predecessors = shared
        for block in (block for block in of_effects if hazard in block.hazards):
            if hazard == min(block.hazards) and not baseline.after:
                yield block._replace(predecessors=predecessors)
            predecessors = np.r_[predecessors, block.deviations, block.others]
        predictors = () if baseline.after else (structure.hazard_predictors[baseline.event],)
        trend = model.fixed_positions("trend", 2 * row + np.arange(2))
        others = np.r_[trend, _fixed_coefficients(model, arm, predictors)]
        walk = positions["walk"][row]
        yield Block(walk, others, positions["walk_scale"][row], np.r_[earlier, predecessors])
        if not model.law.absent:
            earlier = np.r_[earlier, walk, others]
    if len(of_visits := _fixed_coefficients(model, arm, structure.visit_predictors)):
        yield Block(nothing, of_visits, predecessors=shared)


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
