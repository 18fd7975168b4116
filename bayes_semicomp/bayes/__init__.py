"""The Bayesian estimator: one PyMC model, sampled with nutpie."""

from ..caches import give_pytensor_a_folder

give_pytensor_a_folder()
