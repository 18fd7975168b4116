"""Bayesian causal mediation analysis for semicompeting risks.

The names below are the public interface. They load on first use, so importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .bayes.fitting import fit as fit
    from .bayes.posterior import Posterior as Posterior
    from .data.cohort import Cohort as Cohort
    from .data.describe import check as check
    from .data.events import Event as Event
    from .data.visits import Visits as Visits
    from .episodes.structure import SemiMarkov as SemiMarkov
    from .errors import DataError as DataError
    from .errors import DataWarning as DataWarning
    from .errors import ExtrapolationWarning as ExtrapolationWarning
    from .errors import FitError as FitError
    from .errors import FitWarning as FitWarning
    from .errors import OptionError as OptionError
    from .errors import SemicompError as SemicompError
    from .errors import SemicompWarning as SemicompWarning
    from .frailty import Frailty as Frailty
    from .frequentist.fitting import NPMLE as NPMLE
    from .frequentist.fitting import npmle as npmle
    from .frequentist.markov import markov_test as markov_test
    from .layouts.event_rows import from_event_rows as from_event_rows
    from .layouts.intervals import from_intervals as from_intervals
    from .layouts.transitions import from_transitions as from_transitions
    from .loading import load as load
    from .priors import Exponential as Exponential
    from .priors import Gamma as Gamma
    from .priors import HalfNormal as HalfNormal
    from .priors import HazardRatio as HazardRatio
    from .priors import LogNormal as LogNormal
    from .priors import Normal as Normal
    from .priors import Priors as Priors
    from .reading.readers import read_table as read_table
    from .reporting.report import report as report
    from .reporting.tables import export as export
    from .results.comparison import compare as compare
    from .results.effects import Effects as Effects
    from .robustness.analysis import sensitivity as sensitivity
    from .robustness.result import Sensitivity as Sensitivity
    from .robustness.scenarios import Scenario as Scenario
    from .simulation.cohorts import simulate as simulate
    from .simulation.designs import Design as Design
    from .simulation.designs import Hazard as Hazard
    from .simulation.designs import true_effects as true_effects
    from .simulation.studies import study as study

_HOMES = {
    "bayes.fitting": ["fit"],
    "bayes.posterior": ["Posterior"],
    "data.cohort": ["Cohort"],
    "data.describe": ["check"],
    "data.events": ["Event"],
    "reading.readers": ["read_table"],
    "data.visits": ["Visits"],
    "episodes.structure": ["SemiMarkov"],
    "errors": [
        *("SemicompError", "DataError", "OptionError", "FitError"),
        *("SemicompWarning", "DataWarning", "FitWarning", "ExtrapolationWarning"),
    ],
    "frailty": ["Frailty"],
    "frequentist.fitting": ["npmle", "NPMLE"],
    "frequentist.markov": ["markov_test"],
    "layouts.event_rows": ["from_event_rows"],
    "layouts.intervals": ["from_intervals"],
    "layouts.transitions": ["from_transitions"],
    "loading": ["load"],
    "priors": ["Priors", "Normal", "HalfNormal", "Exponential", "LogNormal", "Gamma", "HazardRatio"],
    "reporting.report": ["report"],
    "reporting.tables": ["export"],
    "results.comparison": ["compare"],
    "results.effects": ["Effects"],
    "robustness.analysis": ["sensitivity"],
    "robustness.result": ["Sensitivity"],
    "robustness.scenarios": ["Scenario"],
    "simulation.cohorts": ["simulate"],
    "simulation.designs": ["Design", "Hazard", "true_effects"],
    "simulation.studies": ["study"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
