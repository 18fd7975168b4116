"""The tables of the centres' effects, and of how much they differ."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ...data.covariates.centres import Centres
from ...errors import OptionError
from ...results.hazard_fit import as_hazard_ratios
from ...results.intervals import Sample
from ..inference import Inference

_MEDIAN_DISTANCE = np.sqrt(2) * special.ndtri(0.75)
"""The median distance between two independent standard normals."""


def centres_of(inference: Inference) -> Centres:
    if (centres := inference.model.structure.records.centres) is None:
        raise OptionError("This cohort has no centres. Name their column with Cohort(..., centre=).")
    return centres


def effect_table(inference: Inference, arms: Sequence[str], level: float, hazard_ratios: bool) -> pd.DataFrame:
    """One row for each event and centre."""
    centres = centres_of(inference)
    events = inference.model.structure.graph.names
    shares = {f"share[{name}]": share for name, share in zip(arms, centres.shares.T, strict=True)}
    if len(arms) == 2:
        shares = {"treated_share": centres.shares[:, 1]}
    described = pd.DataFrame({"centre": centres.names, "subjects": centres.sizes, **shares})
    table = pd.DataFrame({"event": events}).merge(described, how="cross")
    table = table.assign(**Sample(inference.flat("centre_effect"), inference.sampler.chains).columns(level, None))
    return as_hazard_ratios(table) if hazard_ratios else table


def scale_table(inference: Inference, arms: Sequence[str], level: float) -> pd.DataFrame:
    """One row for each event. The spread counts the random part and that which follows the arms' shares."""
    centres = centres_of(inference)
    scale = inference.flat("centre_scale")
    slopes = inference.flat("centre_slope").reshape(*scale.shape, -1)
    covariance = np.atleast_2d(np.cov(centres.excess_shares.T, bias=True))
    spread = np.sqrt(scale**2 + ((slopes @ covariance) * slopes).sum(axis=-1))
    columns = Sample(spread, inference.sampler.chains).columns(level, None)
    limits = {"": np.median(spread, axis=0), "_lower": columns["lower"], "_upper": columns["upper"]}
    columns |= {f"median_hazard_ratio{part}": np.exp(_MEDIAN_DISTANCE * limit) for part, limit in limits.items()}
    for name, slope in zip(arms[1:], np.moveaxis(slopes, -1, 0), strict=True):
        which = "" if len(arms) == 2 else f"[{name}]"
        columns |= {f"share_slope{which}": slope.mean(axis=0), f"share_slope_sd{which}": slope.std(axis=0, ddof=1)}
    return pd.DataFrame({"event": inference.model.structure.graph.names, **columns})
