"""The tables of the centres' effects, and of how much they differ."""

import numpy as np
import pandas as pd
from scipy import special

from ..data.centres import Centres
from ..errors import OptionError
from ..results.fit import as_hazard_ratios
from ..results.intervals import Sample
from .inference import Inference

_MEDIAN_GAP = np.sqrt(2) * special.ndtri(0.75)
"""The median distance between two independent standard normals."""


def centres_of(inference: Inference) -> Centres:
    if (centres := inference.model.structure.records.centres) is None:
        raise OptionError("This cohort has no centres. Name their column with Cohort(..., centre=).")
    return centres


def effect_table(inference: Inference, level: float, hazard_ratios: bool) -> pd.DataFrame:
    """One row for each event and centre."""
    centres = centres_of(inference)
    events = inference.model.structure.graph.names
    described = pd.DataFrame(
        {"centre": centres.names, "subjects": centres.sizes, "treated_share": centres.treated_share}
    )
    table = pd.DataFrame({"event": events}).merge(described, how="cross")
    table = table.assign(**Sample(inference.flat("centre_effect"), inference.sampler.chains).columns(level, None))
    return as_hazard_ratios(table) if hazard_ratios else table


def scale_table(inference: Inference, level: float) -> pd.DataFrame:
    """One row for each event. The spread counts the random part and that which follows the treated share."""
    centres = centres_of(inference)
    slope = inference.flat("centre_slope")
    spread = np.hypot(inference.flat("centre_scale"), slope * centres.treated_share.std())
    columns = Sample(spread, inference.sampler.chains).columns(level, None)
    ratios = {"": np.median(spread, axis=0), "_lower": columns["lower"], "_upper": columns["upper"]}
    return pd.DataFrame(
        {
            "event": inference.model.structure.graph.names,
            **columns,
            **{f"median_hazard_ratio{part}": np.exp(_MEDIAN_GAP * own) for part, own in ratios.items()},
            "share_slope": slope.mean(axis=0),
            "share_slope_sd": slope.std(axis=0, ddof=1),
        }
    )
