"""Kolmogorov's forward equations for one pair of arms, as a schedule of jumps that compiled code runs."""
