"""The plain data behind a posterior's figures."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..episodes.grids import Jumps, columns_of
from ..hazards import Hazards
from ..priors.settings import density_of
from .inference import Inference
from .joint import JointModel

if TYPE_CHECKING:
    from ..figures.checks import BaselinePanel, ScalePanel


def baseline_panels(posterior: Hazards, npmle: Hazards) -> list["BaselinePanel"]:
    """Each arm's baselines under both estimators."""
    from ..figures.checks import BaselinePanel

    assert isinstance(npmle.grid, Jumps)
    structure = posterior.structure
    panels = []
    for arm, (place, baseline) in itertools.product((0, 1), enumerate(structure.baselines)):
        pieces = columns_of(posterior.grid, arm, place)
        jumps = columns_of(npmle.grid, arm, place)
        times = npmle.grid.times[jumps]
        holding = posterior.grid.locate(arm, place, times, times)[0] - pieces.start
        name = structure.graph.names[baseline.event]
        panels.append(
            BaselinePanel(arm, name, baseline.after, posterior.rate[:, pieces], times, npmle.rate[0, jumps], holding)
        )
    return panels


def scale_panels(inference: Inference) -> list["ScalePanel"]:
    """Each free frailty scale's draws, with its prior unless that is the user's own."""
    from ..figures.checks import ScalePanel

    known = isinstance(inference.model, JointModel)
    panels = []
    for (arm, prior), draws in zip(inference.model.law.free.items(), inference.flat("frailty_scale").T, strict=True):
        density = density_of(prior)
        reach = min(density.quantile(0.99), limits.FRAILTY_SCALE) if known else 0.0
        grid = np.linspace(0, max(reach, draws.max()), 200)[1:]
        panels.append(ScalePanel(arm, draws, grid, np.exp(density.log_density(grid)) if known else None, str(prior)))
    return panels
