"""Several confounding events, each under a name of the user's."""

from collections.abc import Mapping
from typing import Any

from ... import limits
from ...combinations import Refused
from ...errors import OptionError
from ...graph import CONFOUNDER, ROLES, Node, Role
from .visits import Visits

_TAKEN = (*ROLES, "control", "treated", "treatment", "censoring", "start", "none", "both", "and", "terminal_after")
"""Words that name something else among the labels, the states and the loadings."""


def confounder_nodes(declared: Any, *, named: bool) -> dict[Node, Any]:
    """Each confounding event with what is declared for it. If they are ``named``, that is a mapping from the names."""
    if not named:
        return {} if declared is None else {CONFOUNDER: declared}
    assert isinstance(declared, Mapping)
    if not 1 <= len(declared) <= limits.CONFOUNDERS:
        raise OptionError(f"confounder names {len(declared)} events; it takes from 1 to {limits.CONFOUNDERS}.")
    for name, given in declared.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _TAKEN:
            raise OptionError(
                f"A confounder cannot be called {name!r}. Use one word that names nothing else, such as 'acute', "
                "and give any longer text under labels."
            )
        if isinstance(given, Visits):
            raise Refused.CONFOUNDERS_VISITS.error()
        if given is None:
            raise OptionError(f"Nothing is declared for the confounder {name!r}. Leave it out.")
    return {Node(name, Role.CONFOUNDER): given for name, given in declared.items()}


def as_arguments(events: Mapping[str, Any]) -> dict[str, Any]:
    """Events by name as the arguments of ``Cohort``, in which the named confounders are one mapping."""
    named = {name: given for name, given in events.items() if name not in ROLES}
    return {name: given for name, given in events.items() if name in ROLES} | ({"confounder": named} if named else {})
