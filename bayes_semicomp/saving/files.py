"""The saved file: netCDF groups of arrays, and one JSON text for everything else. docs/saving.md has the format."""

import functools
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import SemicompError
from ..files import PathLike, atomic
from ..plain import to_plain
from ..version import VERSION

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
_ATTRIBUTE = "bayes_semicomp"
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas")


_version_of = functools.cache(metadata.version)


def package_versions() -> dict[str, str]:
    """The versions that results depend on."""
    return {"bayes-semicomp": VERSION} | {name: _version_of(name) for name in _PACKAGES}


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
    with atomic(path) as temporary, temporary.open("w+b") as file:  # HDF5 would lock a path, which some drives refuse
        tree.to_netcdf(file, engine="h5netcdf", encoding=encoding)


def read_tree(path: PathLike) -> "xr.DataTree":
    """Read a whole file and close it."""
    import xarray as xr

    if not Path(path).is_file():
        raise SemicompError(f"There is no file {str(path)!r}.")
    try:
        with Path(path).open("rb") as file:
            return xr.load_datatree(file, engine="h5netcdf")
    except PermissionError:
        raise SemicompError(f"There is no permission to read {str(path)!r}.") from None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise SemicompError(f"{str(path)!r} is damaged or is not a saved result: {error}") from None


def table_to_group(table: pd.DataFrame) -> tuple[dict[str, Any], dict[str, list[str] | None]]:
    """A table as arrays, and for each text column the values that its codes stand for."""
    arrays = {}
    columns = {}
    for name, column in table.items():
        codes, texts = (column, None) if column.dtype.kind in "biuf" else pd.factorize(column)
        arrays[name] = ("row", np.asarray(codes))
        columns[name] = None if texts is None else list(texts)
    return arrays, columns


def table_from_group(group: Any, columns: Mapping[str, list[str] | None]) -> pd.DataFrame:
    """The inverse of ``table_to_group``."""
    arrays = {name: group[name].to_numpy() for name in columns}
    return pd.DataFrame(
        {name: arrays[name] if texts is None else np.array(texts)[arrays[name]] for name, texts in columns.items()}
    )
