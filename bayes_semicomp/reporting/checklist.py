"""Which items of the AGReMA guideline a report covers, and which it leaves to its author."""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from .page import Folded, Item

_GUIDELINE = (
    'Lee, Cashin, Lamb and others (2021), "A Guideline for Reporting Mediation Analyses of Randomized Trials and '
    'Observational Studies: The AGReMA Statement", JAMA 326, 1045'
)


class Topic(NamedTuple):
    """One of the guideline's items, the report's ``sections`` that speak to it, and what the author must add."""

    name: str
    sections: tuple[str, ...]
    to_add: str


_TOPICS = (
    Topic("Title", (), "Say in the title that this is a mediation analysis."),
    Topic("Abstract", (), "Write it. The report's opening has the main results."),
    Topic("Background", (), "Give the earlier evidence that makes this pathway worth studying."),
    Topic("Objectives", (), "State the question, and any hypothesis about the pathway."),
    Topic("Registration", (), "Point to any protocol or analysis plan, and name what departed from it."),
    Topic("Design and source of the data", (), "Describe the trial or registry that the records come from."),
    Topic("Eligibility and setting", (), "Say who could be included, where and when."),
    Topic("Sample size", (), "Say how the study's size came about."),
    Topic("The effects of interest", ("Estimand",), ""),
    Topic("The causal model", ("Assumptions",), "Say why these covariates were chosen."),
    Topic("Causal assumptions", ("Assumptions",), "Argue whether each is credible here."),
    Topic("Measurement", (), "Say how and when the treatment, the events and the covariates were recorded."),
    Topic("Levels of measurement", (), "Say whether treatment was given to patients one by one, or by centre."),
    Topic("Statistical methods", ("Methods", "Model"), ""),
    Topic("Methods of the sensitivity analysis", ("Sensitivity analysis",), "Justify the range of the scenarios."),
    Topic("Ethics", (), "Name the body that approved the study, and say how consent was handled."),
    Topic("The participants analysed", ("Cohort",), "Add those excluded before the data were read."),
    Topic("Estimates and their uncertainty", ("Effects", "Endpoints", "Model"), ""),
    Topic("Results of the sensitivity analysis", ("Sensitivity analysis",), ""),
    Topic("Limitations", (), "Discuss the likely biases, and any check that failed."),
    Topic("Interpretation", (), "Weigh the estimates against the assumptions and other studies."),
    Topic("Implications", (), "Say what follows for practice and for research."),
    Topic("Funding", (), "Name the funders and their part in the study."),
    Topic("Conflicts of interest", (), "Declare any."),
    Topic("Data and code", (), "Say where they can be had. The last section has the settings, seed and versions."),
)
_NO_SENSITIVITY = "Run a sensitivity analysis, and pass it to the report."


def checklist_items(sections: Collection[str]) -> list[Item]:
    """For a report that has these sections."""
    covered, left = [], []
    for number, topic in enumerate(_TOPICS, 1):
        if topic.sections and set(topic.sections) <= set(sections):
            covered.append((number, topic.name, ", ".join(topic.sections), topic.to_add))
        else:
            left.append((number, topic.name, _NO_SENSITIVITY if topic.sections else topic.to_add))
    return [
        f"This report covers {len(covered)} of the {len(_TOPICS)} items of the AGReMA guideline for mediation "
        f"analyses. The wording is ours: for the checklist itself see {_GUIDELINE}.",
        pd.DataFrame(covered, columns=["item", "topic", "section", "left for you"]),
        Folded(f"The {len(left)} items left to the author", [pd.DataFrame(left, columns=["item", "topic", "to do"])]),
    ]
