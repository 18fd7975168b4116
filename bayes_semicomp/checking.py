"""Checking data, or a whole specification, without fitting anything."""

from typing import Any

import pandas as pd

from .data.cohort import Cohort
from .data.describe import Check, attempt
from .errors import OptionError
from .files import PathLike
from .specifications.analysis import check_specification


def check(source: Cohort | pd.DataFrame | PathLike, **cohort: Any) -> Check:
    """Report every problem in the data at once, without raising, and describe the cohort if there is one.

    Args:
        source: A ``Cohort``; a DataFrame, with the arguments of ``Cohort``; or the path of a specification.
        **cohort: The arguments of ``Cohort``, for a DataFrame.

    Returns:
        A ``Check``, with ``ok``, the ``problems`` and ``notices``, and tables that describe the cohort.

    Example:
        >>> checked = bs.check(frame, **columns)
        >>> checked.problems
        >>> checked.baseline()
    """
    if isinstance(source, pd.DataFrame):
        return attempt(lambda: Cohort(source, **cohort))
    if cohort:
        raise OptionError(f"The arguments {', '.join(cohort)} go only with a DataFrame.")
    return Check([], source) if isinstance(source, Cohort) else check_specification(source)
