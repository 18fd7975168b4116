"""The saved file: netCDF groups of arrays, and one JSON text for everything else. docs/saving.md has the format."""

import functools
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import __version__
from ..data.cohort import Cohort
from ..data.covariates import Encoding
from ..data.records import Records
from ..data.value_labels import ValueLabels
from ..data.visits import VisitGrid
from ..episodes.structure import SemiMarkov, Structure
from ..errors import SemicompError
from ..files import PathLike, atomic
from ..frailty import Frailty
from ..priors import from_plain, to_plain

if TYPE_CHECKING:
    import xarray as xr

    from .fit import Fit

FORMAT_VERSION = 2
_ATTRIBUTE = "bayes_semicomp"
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas")


_version_of = functools.cache(metadata.version)


def package_versions() -> dict[str, str]:
    """The versions that results depend on."""
    return {"bayes-semicomp": __version__} | {name: _version_of(name) for name in _PACKAGES}


def make_tree(kind: str, header: Mapping[str, Any], groups: Mapping[str, Any]) -> "xr.DataTree":
    """A tree with the header in its root. Each group maps names to (dims, array), or is a dataset or a tree."""
    import xarray as xr

    tree = xr.DataTree.from_dict(
        {name: xr.Dataset(group) if isinstance(group, dict) else group for name, group in groups.items()}
    )
    tree.attrs[_ATTRIBUTE] = json.dumps(to_plain({"format_version": FORMAT_VERSION, "kind": kind, **header}))
    return tree


def header_of(tree: "xr.DataTree") -> dict[str, Any]:
    """The plain values of a tree, if this release can read it."""
    if _ATTRIBUTE not in tree.attrs:
        raise SemicompError("This netCDF file was not saved by bayes-semicomp.")
    header = json.loads(tree.attrs[_ATTRIBUTE])
    if header["format_version"] > FORMAT_VERSION:
        raise SemicompError(
            f"This file has format {header['format_version']}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bayes-semicomp."
        )
    return header


def write_tree(tree: "xr.DataTree", path: PathLike) -> None:
    """Write atomically, with a checksum on every array so that damage is found on reading."""
    encoding = {
        node.path: {name: {"fletcher32": True} for name, array in node.data_vars.items() if array.ndim and array.size}
        for node in tree.subtree
    }
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read_tree(path: PathLike) -> "xr.DataTree":
    """Read a whole file and close it."""
    import xarray as xr

    if not Path(path).is_file():
        raise SemicompError(f"There is no file {str(path)!r}.")
    try:
        return xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise SemicompError(f"{str(path)!r} is damaged or is not a saved result: {error}") from None


def fit_to_tree(fit: "Fit") -> "xr.DataTree":
    """Everything needed to rebuild a fit without evaluating a formula or reading the data again."""
    cohort, records = fit.cohort, fit.cohort._records
    encoding, visits = records.encoding, records.visits
    levels = {name: list(c.cat.categories) if c.dtype == "category" else None for name, c in encoding.frame.items()}
    raw = [c.cat.codes if c.dtype == "category" else c for _, c in encoding.frame.items()]
    arrays = {
        "arm": ("subject", records.arm),
        "entry": ("subject", records.entry),
        "end": ("subject", records.end),
        "event_time": (("subject", "event"), records.event_time),
        "covariates": (("subject", "covariate"), np.array(raw, dtype=float).reshape(-1, len(records)).T),
        "design": (("subject", "column"), encoding.matrix),
    }
    numbered = cohort._index.dtype.kind in "iu"
    arrays["row"] = ("subject", cohort._index.to_numpy(np.int64) if numbered else np.arange(len(records)))
    if visits:
        arrays |= {"visit_time": ("visit", visits.times), "visit_value": (("subject", "visit"), visits.value)}
    description = {
        "labels": cohort.labels,
        "time_unit": cohort.time_unit,
        "rows": None if numbered else [str(label) for label in cohort._index],
        "notices": cohort.notices,
        "has_confounder_event": records.has_confounder_event,
        "visits": visits and {"levels": visits.levels, "measured": visits.measured},
        "value_labels": {name: own.by_code for name, own in encoding.value_labels.items()},
        "covariates": {"levels": levels, "terms": encoding.terms, "names": encoding.names, "columns": encoding.columns},
    }
    groups, extra = fit._arrays()
    header = {"seed": fit.seed, "versions": fit.versions, "settings": fit.settings, "cohort": description, **extra}
    return make_tree(fit.method, header, {"cohort": arrays, **groups})


def restore_model(tree: "xr.DataTree", header: Mapping[str, Any]) -> tuple[Cohort, Structure, Frailty]:
    """The parts of a saved fit that both estimators have."""
    arrays = {name: array.to_numpy() for name, array in tree["cohort"].data_vars.items()}
    described, settings = header["cohort"], header["settings"]
    covariates, visits = described["covariates"], described["visits"]
    frame = {
        name: column if levels is None else pd.Categorical.from_codes(column.astype(int), levels)
        for (name, levels), column in zip(covariates["levels"].items(), arrays["covariates"].T, strict=True)
    }
    records = Records(
        **{name: arrays[name] for name in ("arm", "entry", "end", "event_time")},
        has_confounder_event=described["has_confounder_event"],
        visits=visits and VisitGrid(arrays["visit_time"], visits["levels"], arrays["visit_value"], visits["measured"]),
        encoding=Encoding(
            pd.DataFrame(frame, index=pd.RangeIndex(len(arrays["arm"]))),
            *(covariates["terms"], covariates["names"], arrays["design"], covariates["columns"]),
            {name: ValueLabels(own) for name, own in described.get("value_labels", {}).items()},
        ),
    )
    semi_markov = settings["semi_markov"] and from_plain(SemiMarkov, settings["semi_markov"], "semi_markov")
    cohort = Cohort._restore(
        records,
        pd.Index(described["rows"] or arrays["row"]),
        described["labels"],
        described["time_unit"],
        described["notices"],
    )
    return cohort, Structure(records, semi_markov), from_plain(Frailty, settings["frailty"], "frailty")


def table_to_group(table: pd.DataFrame) -> tuple[dict[str, Any], dict[str, list[str] | None]]:
    """A table as arrays, and for each text column the values that its codes stand for."""
    arrays, columns = {}, {}
    for name, column in table.items():
        codes, texts = (column, None) if column.dtype.kind in "biuf" else pd.factorize(column)
        arrays[name], columns[name] = ("row", np.asarray(codes)), None if texts is None else list(texts)
    return arrays, columns


def table_from_group(group: Any, columns: Mapping[str, list[str] | None]) -> pd.DataFrame:
    """The inverse of ``table_to_group``."""
    arrays = {name: group[name].to_numpy() for name in columns}
    return pd.DataFrame(
        {name: arrays[name] if texts is None else np.array(texts)[arrays[name]] for name, texts in columns.items()}
    )
