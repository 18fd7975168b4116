"""The joint model as plain data: its variables, their priors, and the hazards that follow from them."""
