"""Specification files, which describe an analysis in TOML."""
