"""Which parameters the sampler's map treats together."""

from collections.abc import Iterator

import numpy as np

from ..model.joint import JointModel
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
        frailty_scale=np.array([block.frailty_scale for block in found]),
        predecessor_starts=np.cumsum(predecessors),
        predecessors=np.argsort(place)[np.concatenate([block.predecessors for block in found])],
        coupling_starts=np.cumsum(predecessors * sizes),
    )
    return blocks, place


def _in_order(model: JointModel) -> list[Block]:
    """Every block, after its predecessors. Any loadings precede all the others."""
    free_alphas = model.variables["frailty_scale"].positions
    alphas = [-1 if free < 0 else free_alphas[free] for free in model.law.free_index]
    of_effects = [block for effect in model.random_effects for block in effect.blocks(model.variables, alphas)]
    found = [block for arm, alpha in enumerate(alphas) for block in _arm_blocks(model, arm, alpha, of_effects)]
    found += _covariate_blocks(model)
    found += [block for block in of_effects if not block.hazards]
    found += _selection_blocks(model)
    if not len(loadings := model.variables["loading"].positions):
        return found
    return [
        Block(loadings[:0], loadings),
        *(block._replace(predecessors=np.r_[loadings, block.predecessors]) for block in found),
    ]


def _arm_blocks(model: JointModel, arm: int, alpha: int, of_effects: list[Block]) -> Iterator[Block]:
    """One for each baseline with its event's coefficients, and one for the model of visits.

    A baseline's predecessors are its random effects and, since a frailty ties them, the arm's earlier baselines.
    A random effect's block comes just before the first baseline that it precedes.
    """
    structure = model.structure
    positions = {name: variable.positions for name, variable in model.variables.items()}
    earlier = nothing = np.empty(0, dtype=np.int64)
    for row, baseline in enumerate(structure.baselines, start=arm * len(structure.baselines)):
        hazard = (arm, baseline.event)
        predecessors = nothing
        for block in (block for block in of_effects if hazard in block.hazards):
            if hazard == min(block.hazards) and not baseline.after:
                yield block._replace(predecessors=predecessors)
            predecessors = np.r_[predecessors, block.deviations, block.others]
        predictors = () if baseline.after else (structure.hazard_predictors[baseline.event],)
        others = np.r_[positions["trend"][row], model.fixed_positions(arm, *predictors)]
        walk = positions["walk"][row]
        yield Block(walk, others, positions["walk_scale"][row], alpha, np.r_[earlier, predecessors])
        if not model.law.absent:
            earlier = np.r_[earlier, walk, others]
    if len(of_visits := model.fixed_positions(arm, *structure.visit_predictors)):
        yield Block(nothing, of_visits)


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
