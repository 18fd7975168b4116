"""Figures. They take plain data, so that any result can call them."""
