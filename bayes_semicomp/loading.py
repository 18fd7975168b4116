"""Opening any saved result."""

from typing import Any

from .errors import SemicompError
from .files import PathLike
from .saving.files import header_of, read_tree


def load(path: PathLike) -> Any:
    """The ``Posterior``, ``NPMLE``, ``MultiplyRobust`` or ``Sensitivity`` that ``save`` wrote.

    Nothing in the file is run as code.

    Returns:
        The object that was saved, ready to give effects at any times.

    Example:
        >>> posterior.save("fit.nc")
        >>> bs.load("fit.nc").effects([365]).summary()
    """
    from .bayes.posterior import posterior_from_tree
    from .frequentist.fitting import npmle_from_tree
    from .one_step.fitting import multiply_robust_from_tree
    from .robustness.result import sensitivity_from_tree

    tree = read_tree(path)
    readers = {
        "bayes": posterior_from_tree,
        "npmle": npmle_from_tree,
        "multiply_robust": multiply_robust_from_tree,
        "sensitivity": sensitivity_from_tree,
    }
    try:
        return readers[header_of(tree)["kind"]](tree)
    except SemicompError:
        raise
    except (LookupError, ValueError, TypeError) as error:
        raise SemicompError(f"{str(path)!r} is incomplete or has been altered: {error!r}") from error
