"""The Bayesian estimator: one PyMC model, sampled with nutpie."""
