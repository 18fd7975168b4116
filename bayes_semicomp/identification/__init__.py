"""From hazards to counterfactual cumulative incidence curves."""
