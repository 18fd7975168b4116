"""The estimator's arguments: what it refuses, and the working models that they ask for."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..combinations import Refused
from ..data.cohort import Cohort, records_of
from ..data.records import Records
from ..errors import DataError, OptionError, check_integer, suggestion
from ..frequentist.inexact import refuse_unrecorded
from ..graph import Node, event_keys
from ..results.options import EffectOptions
from ..results.targets import is_overlap
from ..tasks import serial_blas, task_rng
from . import treatment as of_treatment
from .bins import BinnedHistories, Bins
from .folds import deal_folds
from .hazard_models import WorkingHazards
from .regressors import DefaultRegressors, Regressors, encoded, given_columns
from .treatment import WorkingTreatment
from .working import WorkingModels, default_trim

NAME = "The multiply robust estimator"
_MOST_FOLDS = 20


def refuse_records(records: Records) -> None:
    refuse_unrecorded(records, NAME)
    if records.visits:
        raise Refused.ROBUST_VISITS.error()
    if records.entry.any():
        raise Refused.ROBUST_ENTRY.error()
    if np.isinf(records.event_time).all():
        raise DataError("The cohort has no events. Check the status columns.")


def refuse_effects(options: EffectOptions, population: Any) -> None:
    if options.prevalence_draw:
        raise Refused.ROBUST_PREVALENCE.error()
    if population is not None and not is_overlap(population):
        raise Refused.ROBUST_POPULATION.error()


def refuse_standardising(standardise: bool) -> None:
    if standardise:
        raise Refused.ROBUST_STANDARDISE.error()


@dataclass(frozen=True, eq=False)
class Models:
    """The arguments of ``multiply_robust``, which are checked when this is made."""

    cohort: Cohort
    hazards: Any
    treatment: Any
    censoring: Any
    folds: int
    trim: float | bool

    def __post_init__(self) -> None:
        records = self.records
        refuse_records(records)
        object.__setattr__(self, "folds", check_integer("folds", self.folds, 1, _MOST_FOLDS))
        if self.folds > (smallest := records.arm_sizes.min()):
            raise OptionError(f"folds is {self.folds}, and an arm has only {smallest} subjects. Lower it.")
        if not isinstance(self.trim, bool) and not (isinstance(self.trim, numbers.Real) and 1 < self.trim < np.inf):
            raise OptionError(
                f"trim must be True, False, or a multiple of the usual weight above 1; got {self.trim!r}."
            )
        keys = event_keys(records.graph.nodes)
        for key in self.hazards if isinstance(self.hazards, Mapping) else ():
            if key not in keys or (key == "confounder" and not records.graph.confounders):
                raise OptionError(f"hazards has {key!r}, which is not an event of this cohort. {suggestion(key, keys)}")
        for argument, terms in self._formulas.items():
            encoded(records, terms, argument)
        if of_treatment.is_classifier(self.treatment):
            of_treatment.check_classifier(records, self.treatment)
        elif of_treatment.is_known(self.treatment):
            of_treatment.known_chances(self.cohort, self.treatment)

    @property
    def records(self) -> Records:
        return records_of(self.cohort)

    @property
    def _formulas(self) -> dict[str, Any]:
        """The terms that are given, under words for their argument."""
        given = {"hazards": self.hazards}
        if isinstance(self.hazards, Mapping):
            given = {f"hazards[{key!r}]": terms for key, terms in self.hazards.items()}
        given["censoring"] = self.censoring
        if not of_treatment.is_classifier(self.treatment) and not of_treatment.is_known(self.treatment):
            given["treatment"] = self.treatment
        return {argument: terms for argument, terms in given.items() if terms is not None}

    @property
    def settings(self) -> dict[str, Any]:
        """As plain values."""
        names = ("hazards", "treatment", "censoring", "folds", "trim")
        return {name: getattr(self, name) for name in names} | {"treatment": self._plain_treatment}

    @property
    def _plain_treatment(self) -> Any:
        if of_treatment.is_classifier(self.treatment):
            return {"classifier": " ".join(repr(self.treatment).split())}
        if not of_treatment.is_known(self.treatment):
            return self.treatment
        chances = of_treatment.known_chances(self.cohort, self.treatment)
        return {"known": "for each subject" if np.ptp(chances, axis=0).any() else chances[0]}

    def fitted(self, seed: int) -> WorkingModels:
        records = self.records
        rng = task_rng(seed, 7)
        fold = deal_folds(records, self.folds, rng)
        bins = Bins.of(records)
        defaults = DefaultRegressors(records)
        with serial_blas():
            of_events = [self._of_event(node, defaults) for node in records.graph.nodes]
            columns = [self._columns("censoring", defaults), *of_events]
            hazards = WorkingHazards.of(BinnedHistories.of(records, bins), records.arm, columns, fold)
            treatment = self._of_treatment(defaults, fold, int(rng.integers(2**31)))
        trim = default_trim(records.arm_sizes) if self.trim is True else np.full(records.arm_count, self.trim or np.inf)
        return WorkingModels(records, bins, hazards, treatment, trim)

    def _columns(self, argument: str, defaults: DefaultRegressors) -> Regressors:
        terms = getattr(self, argument)
        return defaults.of_all() if terms is None else given_columns(self.records, terms, argument)

    def _of_event(self, node: Node, defaults: DefaultRegressors) -> Regressors:
        terms = node.find(self.hazards, None) if isinstance(self.hazards, Mapping) else self.hazards
        if terms is None:
            return defaults.of_some(tuple(node.find(self.records.encoding.columns, [])))
        return given_columns(self.records, terms, "hazards")

    def _of_treatment(self, defaults: DefaultRegressors, fold: np.ndarray, seed: int) -> WorkingTreatment:
        if of_treatment.is_classifier(self.treatment):
            return of_treatment.by_classifier(self.records, self.treatment, fold, seed)
        if of_treatment.is_known(self.treatment):
            return WorkingTreatment.of_chances(self.records, of_treatment.known_chances(self.cohort, self.treatment))
        return of_treatment.by_regression(self.records, self._columns("treatment", defaults), fold)
