"""The saved file, and the readers of its earlier formats."""
