"""The scales that the priors of the coefficients and slopes have learnt."""

import numpy as np
import pandas as pd

from ...priors.settings import density_of
from ...results.intervals import Sample
from ..inference import Inference
from ..model.joint import PARTLY_FIXED, JointModel

_COLUMNS = ["scale", "event", "estimate", "sd", "lower", "upper", "typical_ratio"]


def learnt_scale_table(model: JointModel, inference: Inference, level: float) -> pd.DataFrame:
    """One row for each scale."""
    tables = []
    for effect in (effect for effect in model.random_effects if effect.target in PARTLY_FIXED):
        parameter = effect.scales[0].parameter
        sample = Sample(inference.flat(parameter.name), inference.sampler.chains)
        median_size = density_of(effect.deviation_prior).quantile(0.75)
        labels = {"scale": effect.name, "event": model.coords[parameter.dims[0]]}
        ratio = np.exp(median_size * np.median(sample.values, axis=0))
        tables.append(pd.DataFrame(labels | sample.columns(level, None) | {"typical_ratio": ratio})[_COLUMNS])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)
