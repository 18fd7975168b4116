"""The public interface as plain values, and the ways in which a later one may break it."""

import argparse
import dataclasses
import inspect
import warnings

import bayes_semicomp as bs
from bayes_semicomp.cli.main import build_parser

RETURNED_ONLY = ("Posterior", "NPMLE", "MultiplyRobust", "Effects", "Sensitivity")
"""Public classes that a program is handed, and never constructs."""


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [
            parameter.name,
            parameter.kind.name,
            None if parameter.default is inspect.Parameter.empty else repr(parameter.default),
        ]
        for parameter in found
        if parameter.name != "self"
    ]


def members(thing):
    """Each public method with its parameters, and each attribute with None."""
    kind = thing if inspect.isclass(thing) else type(thing)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = sorted(name for name in {*dir(thing), *fields} if not name.startswith("_"))
    return {
        name: parameters(member) if inspect.isfunction(member := getattr(kind, name, None)) else None for name in names
    }


def returned_objects():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cohort = bs.simulate("paper", 100, seed=1)
        posterior = bs.fit(cohort, frailty="none", pieces=2, chains=1, draws=100, tune=20, seed=1, progress=False)
        study = bs.study(n=100, times=[3], replicates=1, method="npmle", options={"bootstrap": 0}, seed=1)
        results = {"check": bs.check(cohort), "compare": bs.compare([posterior], [3]), "study": study}
        results |= {"diagnostics": posterior.diagnostics, "predictive_check": posterior.predictive_check(draws=100)}
        results |= {"contrasts": posterior.contrasts([3]), "modification": posterior.modification([3], by="x1")}
        quick = {"method": "npmle", "bootstrap": 0, "replicates": 2, "workers": 1, "seed": 1}
        results |= {"placebo": bs.placebo(cohort, [3], **quick)}
    return results | {"simulate": cohort, "DataError": bs.DataError("fault")}


def commands():
    (action,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            (action.option_strings or [action.dest])[-1]: [action.required, action.nargs] for action in parser._actions
        }
        for name, parser in action.choices.items()
    }


def describe():
    """A specification's keys are the functions' arguments, so they are covered too."""
    public = {name: getattr(bs, name) for name in bs.__all__}
    errors = {name: thing for name, thing in public.items() if inspect.isclass(thing) and issubclass(thing, Exception)}
    classes = {name: thing for name, thing in public.items() if inspect.isclass(thing) and name not in errors}
    return {
        "calls": {name: parameters(thing) for name, thing in public.items() if name not in (*errors, *RETURNED_ONLY)},
        "members": {name: members(kind) for name, kind in classes.items()}
        | {f"{name}()": members(returned) for name, returned in returned_objects().items()},
        "errors": {name: [base.__name__ for base in error.__mro__] for name, error in errors.items()},
        "commands": commands(),
    }


def breaks(old, new):
    """Everything in the old interface that the new one no longer honours."""
    found = [f"{group}: {name} is gone" for group in old for name in old[group] if name not in new[group]]
    if found:
        return found
    for name, released in old["calls"].items():
        found += call_breaks(name, released, new["calls"][name])
    for owner, released in old["members"].items():
        for name, called in released.items():
            now = new["members"][owner].get(name, "gone")
            if now == "gone" or (now is None) != (called is None):
                found.append(f"{owner}.{name} is gone, or has changed between attribute and method")
            elif called is not None:
                found += call_breaks(f"{owner}.{name}", called, now)
    found += [
        f"{name} lost a base class" for name, bases in old["errors"].items() if set(bases) - set(new["errors"][name])
    ]
    for command, flags in old["commands"].items():
        now = new["commands"][command]
        found += [f"{command} {flag} is gone or has changed" for flag in flags if now.get(flag) != flags[flag]]
        found += [f"{command} now needs {flag}" for flag in now if flag not in flags and now[flag][0]]
    return found


SUCCESSORS = {("tolerance", "0.0002"): "None", ("target_accept", "0.9"): "None"}
"""Defaults that have given way to others whose results differ by less than the Monte Carlo error."""


def call_breaks(name, old, new):
    places = {parameter[0]: place for place, parameter in enumerate(new)}
    found = []
    for place, (argument, kind, default) in enumerate(old):
        if argument not in places:
            found.append(f"{name} no longer takes {argument}")
        elif kind == "POSITIONAL_OR_KEYWORD" and (places[argument] != place or new[place][1] != kind):
            found.append(f"{name}'s {argument} has moved")
        elif default is not None and new[places[argument]][2] not in (default, SUCCESSORS.get((argument, default))):
            found.append(f"{name}'s {argument} has another default")
    known = [parameter[0] for parameter in old]
    needed = [
        parameter[0]
        for parameter in new
        if parameter[0] not in known and parameter[2] is None and not parameter[1].startswith("VAR")
    ]
    return found + [f"{name} now needs {argument}" for argument in needed]
