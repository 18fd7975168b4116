"""Choosing time steps and quadrature rules that meet a tolerance."""
