"""Checks of the sampler, of the candidate histories, and of the model's assumptions."""
