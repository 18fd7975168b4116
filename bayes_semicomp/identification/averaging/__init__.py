"""Averaging over subjects and over the frailty, by quadrature."""
