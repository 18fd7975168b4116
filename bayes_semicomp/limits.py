"""Sizes past which a request is refused before anything is allocated. docs/data.md lists them."""

ROWS = 2_000_000
FILE_BYTES = 2 * 2**30
TERMS = 200
LEVELS = 50
CONFOUNDER_LEVELS = 6
VISITS = 60
DURATION_CUTS = 12
PIECES = 200
CANDIDATES = 256
HISTORIES = 10_000_000
TIMES = 2_000
DRAWS = 200_000
CHAINS = 64
RESAMPLES = 20_000
SCENARIOS = 1_000
REPLICATES = 100_000
WORKERS = 512
FRAILTY_SCALE = 5.0
LOADING = 3.0
CELLS = 250_000_000
"""Numbers in any one array of a result (2 GB)."""
