"""The Bayesian estimator: one PyMC model, sampled with nutpie."""

from ..compiling.caches import give_pytensor_a_folder

give_pytensor_a_folder()
