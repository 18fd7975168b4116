"""Opening any saved result."""

from typing import Any

from .errors import SemicompError
from .files import PathLike
from .results.storage import header_of, read_tree


def load(path: PathLike) -> Any:
    """The ``Posterior``, ``NPMLE`` or ``Sensitivity`` that ``save`` wrote. Nothing in the file is run as code."""
    from .bayes.posterior import Posterior
    from .frequentist.fitting import NPMLE
    from .robustness.result import Sensitivity

    tree = read_tree(path)
    kinds: dict[str, Any] = {"bayes": Posterior, "npmle": NPMLE, "sensitivity": Sensitivity}
    try:
        return kinds[header_of(tree)["kind"]]._from_tree(tree)
    except SemicompError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise SemicompError(f"{str(path)!r} is incomplete or has been altered: {error!r}") from error
