"""Fills the disk cache with the sampler's and the solver's code. ``ahead`` runs it as a program."""

import numpy as np

from ..bayes.sampler.target import compile_all
from ..identification.averaging.population import Population
from ..identification.problem import Accuracy, Problem
from ..identification.worlds import NATURAL
from ..simulation.built_in import as_design
from ..simulation.designs import hazards_of


def compile_solver() -> None:
    """In single precision, as a posterior's table uses it. Any problem has the same types."""
    hazards = hazards_of(as_design("paper"))
    problem = Problem(hazards, Population.of(hazards.structure.covariates), NATURAL, np.array([0.0, 1.0]))
    ((_, schedule),) = problem.schedules(None)
    problem.tallied(schedule, problem.inputs(problem.batch(np.zeros(1, int)), Accuracy()), np.float32)


if __name__ == "__main__":
    compile_all()
    compile_solver()
