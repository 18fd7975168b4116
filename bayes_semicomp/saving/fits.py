"""The parts of a saved fit that the estimators share: the cohort, and the labels and scaling of a hazards' model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arms import arm_names
from ..data.cohort import Cohort, arm_levels_of, from_records, intake_of, records_of
from ..data.columns.sheet import Doubt
from ..data.columns.value_labels import ValueLabels
from ..data.covariates.centres import Centres
from ..data.covariates.encoding import Encoding, frame_of, raw_values
from ..data.covariates.profiles import Profiles
from ..data.events.rounding import Rounding
from ..data.events.visits import VisitGrid
from ..data.events.windows import Windows
from ..data.intake import Intake
from ..data.records import Records
from ..episodes.departures import RIGID, Flexibility
from ..episodes.structure import Scaling, SemiMarkov, Structure
from ..errors import SemicompError
from ..frailty import Frailty
from ..graph import Graph, Node, Role
from ..priors.rebuilding import from_plain
from . import format_1
from .files import header_of, make_tree
from .soundness import check_records, check_shape

if TYPE_CHECKING:
    import xarray as xr

_PROFILE_DIMS = {
    "subject": (),
    "log_weight": (),
    "level": ("incomplete",),
    "matrix": ("column",),
}


def fit_tree(
    kind: str, cohort: Cohort, structure: Structure, header: Mapping[str, Any], groups: Mapping[str, Any]
) -> "xr.DataTree":
    """Everything needed to rebuild a fit without evaluating a formula or reading the data again."""
    arrays = {"centre": ("column", structure.scaling.centre), "scale": ("column", structure.scaling.scale)}
    labels = {
        "terms": [term.key for term in structure.terms],
        "baselines": [baseline.name for baseline in structure.baselines],
    }
    shapes = {"flexibility": structure.flexibility} if structure.flexibility.kinds else {}
    return cohort_tree(kind, cohort, {**header, **labels, **shapes}, {"cohort": arrays, **groups})


def cohort_tree(kind: str, cohort: Cohort, header: Mapping[str, Any], groups: Mapping[str, Any]) -> "xr.DataTree":
    """A tree that also holds the cohort, beside anything that is in that group already."""
    arrays = _cohort_arrays(records_of(cohort)) | groups.get("cohort", {})
    return make_tree(kind, {**header, "cohort": _description(cohort)}, {**groups, "cohort": arrays})


def arrays_in(group: Any) -> dict[str, np.ndarray]:
    return {str(name): array.to_numpy() for name, array in group.data_vars.items()}


def saved_cohort(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Cohort:
    """The cohort of a tree, from its header and the arrays of that group."""
    described = header["cohort"]
    intake = Intake(**described["intake"]) if described.get("intake") else None
    names = (described["labels"], described.get("arm_levels", ()), described["time_unit"])
    doubts = described.get("doubts", ())
    notices = [Doubt(notice) if place in doubts else notice for place, notice in enumerate(described["notices"])]
    check_records(records := _records(described, arrays))
    return from_records(records, intake, *names, notices)


def _cohort_arrays(records: Records) -> dict[str, Any]:
    numbered = records.index.dtype.kind in "iu"
    arrays = {
        "row": ("subject", records.index.to_numpy(np.int64) if numbered else np.arange(len(records))),
        "arm": ("subject", records.arm),
        "entry": ("subject", records.entry),
        "end": ("subject", records.end),
        "event_time": (("subject", "event"), records.event_time),
        "covariates": (("subject", "covariate"), raw_values(records.encoding.frame)),
        "design": (("subject", "column"), records.encoding.matrix),
    }
    if visits := records.visits:
        arrays |= {"visit_time": ("visit", visits.times), "visit_value": (("subject", "visit"), visits.value)}
    for name, array in records.windows.arrays().items() if records.windows else ():
        arrays[f"window_{name}"] = (("subject", "event")[: array.ndim], array)
    for name, dims in _PROFILE_DIMS.items() if records.profiles else ():
        arrays[f"profile_{name}"] = (("profile", *dims), getattr(records.profiles, name))
    if records.centres:
        arrays["subject_centre"] = ("subject", records.centres.place)
    if records.lost is not None:
        arrays["lost"] = ("subject", records.lost)
    return arrays


def _description(cohort: Cohort) -> dict[str, Any]:
    records = records_of(cohort)
    encoding = records.encoding
    return {
        "labels": cohort.labels,
        "arm_levels": arm_levels_of(cohort),
        "time_unit": cohort.time_unit,
        "rows": None if records.index.dtype.kind in "iu" else [str(label) for label in records.index],
        "notices": cohort.notices,
        "doubts": [place for place, notice in enumerate(cohort.notices) if isinstance(notice, Doubt)],
        "events": {node.name: node.role.word for node in records.graph.nodes},
        "visits": records.visits and {"levels": records.visits.levels, "measured": records.visits.measured},
        "windows": records.windows and {"roundings": records.windows.roundings, "declared": records.windows.declared},
        "intake": intake_of(cohort),
        "incomplete": records.profiles and records.profiles.names,
        "centres": records.centres and {"codes": records.centres.codes, "names": records.centres.names},
        "covariates": {
            "levels": encoding.levels,
            "terms": encoding.terms,
            "names": encoding.names,
            "columns": encoding.columns,
            "value_labels": {name: labels.by_code for name, labels in encoding.value_labels.items()},
            "transforms": encoding.transforms,
            "titles": encoding.titles,
        },
    }


@dataclass(frozen=True, eq=False)
class SavedFit:
    """A saved fit's header and model. The two orders say where each of today's terms and baselines lies in the file."""

    header: dict[str, Any]
    cohort: Cohort
    structure: Structure
    frailty: Frailty
    term_order: list[int]
    baseline_order: list[int]

    @classmethod
    def of(cls, tree: "xr.DataTree") -> "SavedFit":
        header = header_of(tree)
        arrays = arrays_in(tree["cohort"])
        if header["format_version"] == 1:
            header, arrays = format_1.upgrade(header, arrays)
        settings = header["settings"]
        cohort = saved_cohort(header, arrays)
        semi_markov = settings["semi_markov"] and from_plain(SemiMarkov, settings["semi_markov"], "semi_markov")
        flexibility = Flexibility.from_plain(header["flexibility"]) if "flexibility" in header else RIGID
        for name in ("centre", "scale"):
            check_shape(name, arrays[name], arrays["design"].shape[1:])
        scaling = Scaling(arrays["centre"], arrays["scale"])
        structure = Structure(records_of(cohort), semi_markov, scaling, flexibility, settings.get("changes"))
        return cls(
            header,
            cohort,
            structure,
            from_plain(Frailty, settings["frailty"], "frailty"),
            _order(header["terms"], [term.key for term in structure.terms]),
            _order(header["baselines"], [baseline.name for baseline in structure.baselines]),
        )


def _order(saved: list[str], wanted: list[str]) -> list[int]:
    if sorted(saved) != sorted(wanted):
        raise SemicompError(f"The saved fit and this release's model differ in {sorted(set(saved) ^ set(wanted))}.")
    return [saved.index(name) for name in wanted]


def _records(described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Records:
    covariates = described["covariates"]
    visits = described["visits"]
    encoding = Encoding(
        frame=frame_of(covariates["levels"], arrays["covariates"]),
        terms=covariates["terms"],
        names=covariates["names"],
        matrix=arrays["design"],
        columns=covariates["columns"],
        value_labels={name: ValueLabels(by_code) for name, by_code in covariates["value_labels"].items()},
        transforms=covariates["transforms"],
        titles=covariates.get("titles", {}),
    )
    nodes = tuple(Node(name, Role[role.upper()]) for name, role in described["events"].items())
    return Records(
        graph=Graph(nodes, tuple(visits["levels"]) if visits else ()),
        **{name: arrays[name] for name in ("arm", "entry", "end", "event_time")},
        visits=visits and VisitGrid(arrays["visit_time"], visits["levels"], arrays["visit_value"], visits["measured"]),
        encoding=encoding,
        index=pd.Index(described["rows"] or arrays["row"]),
        windows=described.get("windows") and _windows(described["windows"], arrays),
        profiles=described.get("incomplete") and _profiles(described["incomplete"], arrays),
        centres=described.get("centres")
        and Centres(**described["centres"], place=arrays["subject_centre"], arm=arrays["arm"]),
        lost=arrays.get("lost"),
        arm_count=len(arm_names(described["labels"])),
    )


def _profiles(names: list[str], arrays: Mapping[str, np.ndarray]) -> Profiles:
    return Profiles(names, **{name: arrays[f"profile_{name}"] for name in _PROFILE_DIMS})


def _windows(described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Windows:
    return Windows(
        **{name: arrays[f"window_{name}"] for name in Windows.ARRAYS},
        roundings=tuple(Rounding(**rounding) for rounding in described["roundings"]),
        declared=tuple(described["declared"]),
    )
