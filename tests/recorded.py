"""The results of slow, seeded simulations that share nothing with the package, kept in reference/simulated.json.

A result is found by the call and by the source of the simulators, so any change in those simulates afresh. To record
them again, delete the file and run the tests with the environment variable RECORD=1, in one process.
"""

import functools
import hashlib
import json
import os
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
FILE = HERE / "reference/simulated.json"


def recorded(simulate):
    """For a function that returns arrays by name."""

    @functools.wraps(simulate)
    def wrapped(*arguments, **options):
        source = "".join((HERE / f"{name}.py").read_text(encoding="utf-8") for name in ("oracle", simulate.__module__))
        call = f"{simulate.__module__}.{simulate.__name__}{arguments!r}{options!r}"
        key = f"{call} {hashlib.sha256(source.encode()).hexdigest()[:12]}"
        known = json.loads(FILE.read_text()) if FILE.exists() else {}
        if key not in known:
            known[key] = {name: values.tolist() for name, values in simulate(*arguments, **options).items()}
            if os.environ.get("RECORD"):
                FILE.write_text(json.dumps(known, indent=1) + "\n")
        return {name: np.array(values) for name, values in known[key].items()}

    return wrapped
