"""The command line and its specification files."""
