"""The tables and the figures' data for the parts of a posterior that are not effects."""
