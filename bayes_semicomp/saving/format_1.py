"""Format 1 stored coefficients by position and did not store their scaling.

The order and the scaling that it used are frozen here. Nothing in this file may follow a change in the model.
"""

from typing import Any

import numpy as np


def upgrade(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A fit's header and cohort arrays as format 2 has them."""
    cohort = header["cohort"]
    events = ["confounder"] * cohort["has_confounder_event"] + ["intermediate", "terminal"]
    semi_markov = header["settings"]["semi_markov"] or {"cuts": [], "separate_baseline": False}
    covariates = cohort["covariates"] | {"value_labels": {}, "transforms": {}}
    added = {
        "cohort": cohort | {"events": {event: event for event in events}, "covariates": covariates},
        "terms": _visit_terms(cohort, arrays.get("visit_time")) + _hazard_terms(cohort, events, semi_markov),
        "baselines": events + ["terminal_after"] * semi_markov["separate_baseline"],
    }
    event_time = np.ascontiguousarray(arrays["event_time"][:, -len(events) :])
    return header | added, arrays | {"event_time": event_time} | _scaling(arrays["design"])


def _scaling(matrix: np.ndarray) -> dict[str, np.ndarray]:
    low = matrix.min(axis=0)
    high = matrix.max(axis=0)
    scale = np.where(((matrix == low) | (matrix == high)).all(axis=0), high - low, 2 * matrix.std(axis=0))
    varies = scale > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    return {"centre": matrix.mean(axis=0), "scale": np.where(varies, scale, 1.0)}


def _covariates(cohort: dict[str, Any], event: str) -> list[str]:
    return [cohort["covariates"]["names"][column] for column in cohort["covariates"]["columns"][event]]


def _levels(cohort: dict[str, Any]) -> list[str]:
    if not (visits := cohort["visits"]):
        return ["confounder"] * cohort["has_confounder_event"]
    return (
        ["confounder"] if visits["levels"] == ["0", "1"] else [f"confounder[{level}]" for level in visits["levels"][1:]]
    )


def _visit_terms(cohort: dict[str, Any], times: Any) -> list[str]:
    if not (visits := cohort["visits"]):
        return []
    covariates = _covariates(cohort, "confounder")
    names = [f"visit[{time:.10g}]" for time in times[0 if visits["measured"] else 1 :]]
    names += [f"{name} at time 0" for name in covariates] * visits["measured"]
    names += [*covariates, *_levels(cohort), "intermediate"]
    suffixes = [f" -> {level}" * (len(visits["levels"]) > 2) for level in visits["levels"][1:]]
    return [f"confounder:{name}{suffix}" for suffix in suffixes for name in names]


def _hazard_terms(cohort: dict[str, Any], events: list[str], semi_markov: dict[str, Any]) -> list[str]:
    cuts = semi_markov["cuts"]
    spans = [f"{cut:g} to {cuts[band]:g}" if band < len(cuts) else f"over {cut:g}" for band, cut in enumerate(cuts, 1)]
    after = ["intermediate"] * (not semi_markov["separate_baseline"]) + [
        f"since intermediate[{span}]" for span in spans
    ]
    states = {"confounder": ["intermediate"], "intermediate": _levels(cohort), "terminal": _levels(cohort) + after}
    return [f"{event}:{name}" for event in events for name in _covariates(cohort, event) + states[event]]
