"""Times the cases here and in another checkout, in turns: python against.py OTHER [--leukemia FILE] [CASE ...].

Each checkout runs its own ``cases.py`` and this one's ``patients.py``, with caches of its own.
Run it on an otherwise idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent.parent
OF_PATIENTS = ("continuous", "semi_markov", "scenarios", "command")
TIMINGS = (
    "seconds",
    "one",
    "none",
    "normal",
    "bootstrap",
    "ours",
    "effects",
    "two_times",
    "figure",
    "scenarios",
    "run",
)
"""The parts that a case may time itself. A case with none is timed as a whole process."""


def cases(folder: str, leukemia: str | None) -> dict[str, list[str]]:
    """Each case's arguments. The first finds the caches empty."""
    found = {name: ["whole", f"{folder}/cohort.csv"] for name in ("cold", "warm")}
    found |= {name: [name] for name in ("refit", "ten_priors", "npmle")}
    found |= {f"nuts-{n}": ["scale", str(n)] for n in (6000, 60_000)}
    found["nuts-10000"] = ["scale", "10000", "nuts", "age"]
    found |= {f"laplace-{n}": ["scale", str(n), "laplace", "age"] for n in (10_000, 100_000)}
    found |= {f"cox-{n}": ["cox", str(n)] for n in (600, 10_000, 100_000)}
    found |= {"continuous": ["continuous"], "scenarios": ["scenarios"], "command": ["command", f"{folder}/cohort.csv"]}
    return found | {name: [name, leukemia] for name in ("identification", "semi_markov") if leukemia}


def timings(checkout: Path, words: list[str], cache: str) -> dict[str, float]:
    settings = {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}/pt"}
    script = HERE / "benchmarks/patients.py" if words[0] in OF_PATIENTS else checkout / "benchmarks/cases.py"
    command = [sys.executable, str(script), *words]
    started = time.perf_counter()
    done = subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True, check=True)
    wall = time.perf_counter() - started
    result = json.loads(done.stdout.splitlines()[-1])
    return {name: result[name] for name in TIMINGS if name in result} or {"process": wall}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument(
        "names", nargs="*", help="the cases to run after the cold one, which may repeat; by default all"
    )
    parser.add_argument("--leukemia", help="the path of leukemia.csv")
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as folder:
        timings(HERE, ["write_cohort", f"{folder}/cohort.csv"], f"{folder}/setup")
        known = cases(folder, arguments.leukemia)
        for name in ["cold", *(case for case in arguments.names or known if case != "cold")]:
            before = timings(arguments.other.resolve(), known[name], f"{folder}/other")
            after = timings(HERE, known[name], f"{folder}/here")
            for part, seconds in after.items():
                gain = before[part] / seconds
                print(
                    f"{name} ({part}): {before[part]:.4g} s there, {seconds:.4g} s here, {gain:.2f} times", flush=True
                )
