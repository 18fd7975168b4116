"""The same model as PyMC and PyTensor see it."""
