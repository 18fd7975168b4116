"""Baseline covariates and centres: their encoding, their formulas, and what missing ones may have been."""
