"""Checking that a saved file's header and arrays agree. Compiled code trusts every shape and index that it is given."""

import numpy as np

from ..data.records import Records


def check_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where the rest of the file needs {shape}")


def check_places(name: str, places: np.ndarray, count: int, *, all_used: bool = False) -> None:
    """Refuse anything but whole numbers from 0 to below ``count``."""
    if places.size and (places.dtype.kind not in "iu" or places.min() < 0 or places.max() >= count):
        raise ValueError(f"{name} holds a place outside 0 to {count - 1}")
    if all_used and len(np.unique(places)) != count:
        raise ValueError(f"{name} does not use each of its {count} places")


def check_rising(name: str, values: np.ndarray) -> None:
    if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) < 0).any():
        raise ValueError(f"{name} is not in order")


def check_records(records: Records) -> None:
    count = len(records.arm)
    events = len(records.graph.nodes)
    encoding = records.encoding
    check_places("arm", records.arm, records.arm_count, all_used=True)
    for name in ("entry", "end", "index"):
        check_shape(name, np.asarray(getattr(records, name)), (count,))
    check_shape("event_time", records.event_time, (count, events))
    if not (np.isfinite(records.end) & (records.entry >= 0) & (records.entry <= records.end)).all():
        raise ValueError("entry and end are not in order")
    check_shape("design", encoding.matrix, (count, len(encoding.names)))
    for columns in encoding.columns.values():
        check_places("The covariates' columns", np.array(columns, dtype=np.int64), len(encoding.names))
    if visits := records.visits:
        check_rising("visit_time", visits.times)
        check_shape("visit_value", visits.value, (count, len(visits.times)))
        check_places("visit_value", visits.value, len(visits.levels))
    if records.centres:
        check_shape("subject_centre", records.centres.place, (count,))
        check_places("subject_centre", records.centres.place, len(records.centres), all_used=True)
    if records.windows:
        check_shape("roundings", np.empty(len(records.windows.roundings)), (events,))
        for name, array in records.windows.arrays().items():
            check_shape(f"window_{name}", array, (count, events)[: array.ndim])
    if profiles := records.profiles:
        check_rising("profile_subject", profiles.subject)
        check_places("profile_subject", profiles.subject, count, all_used=True)
        check_shape("profile_matrix", profiles.matrix, (len(profiles.subject), len(encoding.names)))
        check_shape("profile_level", profiles.level, (len(profiles.subject), len(profiles.names)))
        for level, recorded in zip(profiles.level.T, profiles.recorded_levels(encoding), strict=True):
            check_places("profile_level", level, recorded.max() + 1)
