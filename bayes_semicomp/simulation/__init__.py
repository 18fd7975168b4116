"""Simulated cohorts, their true effects, and simulation studies."""
