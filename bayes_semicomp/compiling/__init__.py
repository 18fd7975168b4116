"""The machinery that compiles the kernels with numba, caches them, and hands them their data."""
