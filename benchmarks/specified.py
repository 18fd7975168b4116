"""The cohorts that the specifications in models/ describe."""

from pathlib import Path

import bayes_semicomp as bs
from bayes_semicomp.specifications.analysis import Specification

MODELS = Path(__file__).resolve().parent.parent / "models"


def from_file(name: str, path: str | None = None) -> "bs.Cohort":
    return Specification.read(MODELS / f"{name}.toml", path).cohort()
