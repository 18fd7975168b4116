"""Sensitivity of the effects to the frailty and the priors."""
