"""The plain data behind a posterior's figures."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...episodes.grids import Jumps, columns_of
from ...hazards import Hazards
from ...priors.settings import density_of
from ...priors.spike import zero_of
from ..inference import Inference
from ..model.joint import JointModel

if TYPE_CHECKING:
    from ...figures.checks import BaselinePanel, ScalePanel


def baseline_panels(posterior: Hazards, npmle: Hazards | None) -> list["BaselinePanel"]:
    """Each arm's baselines under the posterior, and under any NPMLE."""
    from ...figures.checks import BaselinePanel, JumpPanel

    structure = posterior.structure
    panels = []
    for arm, (place, baseline) in itertools.product(structure.records.arms, enumerate(structure.baselines)):
        pieces = columns_of(posterior.grid, arm, place)
        jumps = None
        if npmle is not None:
            assert isinstance(npmle.grid, Jumps)
            columns = columns_of(npmle.grid, arm, place)
            times = npmle.grid.times[columns]
            holding = posterior.grid.locate(arm, place, times, times)[0] - pieces.start
            jumps = JumpPanel(times, npmle.rate[0, columns], holding)
        name = structure.graph.names[baseline.event]
        panels.append(BaselinePanel(arm, name, baseline.after, posterior.rate[:, pieces], jumps))
    return panels


def scale_panels(inference: Inference) -> list["ScalePanel"]:
    """The draws of each free frailty scale and loading, with its prior unless that is the user's own."""
    from ...figures.checks import ScalePanel

    known = isinstance(inference.model, JointModel)
    panels = []
    law = inference.model.law
    for arm, prior, draws in zip(law.free_arms, law.free.values(), inference.flat("frailty_scale").T, strict=True):
        density = density_of(prior)
        reach = min(density.quantile(0.99), limits.FRAILTY_SCALE) if known else 0.0
        grid = np.linspace(0, max(reach, draws.max()), 200)[1:]
        panels.append(
            ScalePanel(
                None if law.shared else arm,
                draws,
                grid,
                np.exp(density.log_density(grid)) if known else None,
                str(prior),
                zero=zero_of(prior) * known,
            )
        )
    for (key, prior), draws in zip(inference.model.law.free_loadings.items(), inference.flat("loading").T, strict=True):
        density = density_of(prior)
        reach = np.r_[draws, [density.quantile(0.005), density.quantile(0.995)] * known]
        grid = np.linspace(reach.min(), reach.max(), 200)
        panels.append(
            ScalePanel(None, draws, grid, np.exp(density.log_density(grid)) if known else None, str(prior), key)
        )
    return panels
