"""The loadings that have a prior, and what the data say of them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import OptionError
from ...graph import CENSORING
from ...results.intervals import Sample
from ..checks.prior_influence import prior_decides
from ..inference import Inference
from ..model.joint import JointModel


def _decided_by_prior(inference: Inference) -> np.ndarray:
    if not isinstance(inference.model, JointModel):
        return np.zeros(len(inference.model.law.free_loadings), dtype=bool)
    return prior_decides(inference.model.variables["loading"], inference.values)


def loading_table(inference: Inference, level: float) -> pd.DataFrame:
    """One row for each loading that has a prior."""
    model = inference.model
    if not model.law.free_loadings:
        raise OptionError("No loading has a prior. Give one as in Frailty(loadings={'treatment': Normal(0, 0.5)}).")
    columns = Sample(inference.flat("loading"), inference.sampler.chains).columns(level, None)
    spread = model.variables["loading"].centre_and_spread()[1] if isinstance(model, JointModel) else np.nan
    flag = np.where(_decided_by_prior(inference), "prior", "")
    return pd.DataFrame({"on": list(model.law.free_loadings), **columns, "prior_sd": spread, "flag": flag})


def loading_notes(inference: Inference, labels: Mapping[str, str]) -> list[str]:
    """Sentences on the loadings that their prior decides, and on whose censoring a loading acts."""
    model = inference.model
    records = model.structure.records
    decided = zip(model.law.free_loadings, _decided_by_prior(inference), strict=True)
    notes = []
    if names := [labels.get(key, key) for key, flag in decided if flag]:
        notes.append(
            f"The data say little about the frailty's loading on {' and on '.join(names)}, so the prior decides it. "
            "The intervals carry that doubt, and would move with another prior."
        )
    if CENSORING in model.law.selection and records.lost is None:
        notes.append(
            f"The loading on censoring takes all {records.was_lost.sum():,} subjects who are censored before their "
            "arm's last time as lost. To tell administrative censoring apart, set lost= in the cohort."
        )
    return notes
