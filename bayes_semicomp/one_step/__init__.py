"""The multiply robust estimator: working models, and one step along the curves' influence function."""
