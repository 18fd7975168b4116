"""The steps by which ``Cohort`` checks its arguments and puts its parts together."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arms import arm_names, label_keys
from ..combinations import Refused
from ..errors import OptionError, check_choice, suggestion
from ..graph import Graph, Node, Role, event_keys
from .columns.cells import as_list, normal_name
from .columns.clock import after_origin
from .columns.missing_codes import MissingCodes, MissingCodesLike
from .columns.sheet import Sheet
from .columns.treatment import Arms, find_arm
from .covariates.encoding import CovariatesLike, Encoding, columns_used, terms_by_event
from .covariates.profiles import find_profiles
from .events.declarations import Event, columns_of_event
from .events.histories import Histories, Rules
from .events.unrecorded import FollowUp, find_windows
from .events.visits import VisitGrid, Visits
from .records import Records
from .ties import merge_ties


def open_sheet(
    frame: pd.DataFrame,
    missing_codes: MissingCodesLike,
    trust: Sequence[str],
    *,
    visits: Visits | None = None,
    check_trust: bool = True,
    drops_blanks: bool = False,
) -> Sheet:
    """The user's table with their missing codes and trusted columns, which must name columns that exist."""
    sheet = Sheet(frame, MissingCodes.of(missing_codes), as_list(trust), drops_blanks)
    tables = [sheet] if visits is None else [sheet, Sheet(visits.frame)]
    named = {"missing_codes": list(sheet.missing_codes.by_column), "trust": sheet.trusted if check_trust else []}
    for argument, names in named.items():
        for name in names:
            if not any(table.matching(name) for table in tables):
                raise OptionError(
                    f"{argument} names {name!r}, which is not a column. {suggestion(name, frame.columns)}"
                )
    return sheet


def covariate_terms(
    covariates: CovariatesLike, categorical: Sequence[str], nodes: Sequence[Node], has_confounder: bool
) -> tuple[dict[str, str | list[str]], list[str], set[str]]:
    """Each event's terms, the columns that they read, and those of them that are categorical."""
    terms = terms_by_event(covariates)
    for key in terms.keys() - set(event_keys(nodes)):
        raise OptionError(f"covariates has no event {key!r}. {suggestion(key, event_keys(nodes))}")
    if not has_confounder:
        if isinstance(covariates, Mapping) and terms["confounder"]:
            raise OptionError("covariates are given for the confounder, but there is no confounder.")
        terms["confounder"] = []
    names, factors = columns_used(terms)
    for name in (listed := as_list(categorical)):
        if not isinstance(name, str):
            raise OptionError(f"categorical must be a list of covariates; got {categorical!r}.")
        if name not in names:
            raise OptionError(f"categorical names {name!r}, which is not a covariate. Add it to covariates.")
    return terms, names, factors | set(listed)


def assemble_records(
    sheet: Sheet,
    nodes: tuple[Node, ...],
    arms: Arms,
    histories: Histories,
    grid: VisitGrid | None,
    encoding: Encoding,
    rules: Rules,
) -> Records:
    """The kept rows, with their times tied to any visits' and moved off the origin."""
    keep = sheet.keep
    entered, end, event_time = (values[keep] for values in (histories.entry, histories.end, histories.event_time))
    if grid is not None:
        if grid.measured and entered.any():
            raise Refused.ENTRY_VISITS.error()
        entered, end, event_time, grid.times[:] = merge_ties([entered, end, event_time, grid.times])
    visit_times = np.empty(0) if grid is None else grid.times
    end, event_time = after_origin(end, event_time, np.r_[entered, visit_times])
    *others, last = (reading.select(keep) for reading in histories.readings)
    follow_up = FollowUp(
        histories.entry[keep], histories.end[keep], last, visit_times, min(end.min(), event_time.min())
    )
    windows = find_windows(others, follow_up, rules.early_status)
    graph = Graph(nodes, () if grid is None else tuple(grid.levels))
    index = sheet.frame.index if sheet.frame.index.is_unique else pd.RangeIndex(len(keep))
    timelines = (graph, arms.arm[keep], entered, end, event_time, grid)
    return Records(*timelines, encoding, index[keep], windows and windows.tied(visit_times), arm_count=len(arms.names))


def refuse_reuse(
    sheet: Sheet, named: Mapping[str, str | None], sources: dict[Node, list[Event]], covariates: list[str]
) -> None:
    """Refuse a column that has two uses. ``named`` gives the column, if any, for each use other than the events."""
    roles = {name: use for use, name in named.items() if name}
    owners: dict[Event, Node] = {}
    for event, group in sources.items():
        for source in group:
            roles |= {name: f"part of the {event.name} event" for name in columns_of_event(source)}
            if owners.setdefault(source, event) != event:
                sheet.report(f"{source.time!r} is declared as two different events. Give each event its own columns.")
    if (centre := named["the centre"]) and roles[centre] != "the centre":
        sheet.report(f"{centre!r} is {roles[centre]}, so it cannot be the centre.")
    taken = {normal_name(name): role for name, role in roles.items()}
    for name in covariates:
        if normal_name(name) in taken and (name in roles or name not in sheet.frame):
            sheet.report(f"{name!r} is {taken[normal_name(name)]}, so it cannot be a baseline covariate. Remove it.")


def with_profiles(sheet: Sheet, records: Records) -> Records:
    """The records with what any missing covariates may have been."""
    if records.entry.any() and not records.encoding.complete.all():
        raise Refused.GAPS_ENTRY.error()
    return dataclasses.replace(records, profiles=find_profiles(sheet, records.encoding, records.end))


def split_labels(
    given: Mapping[Any, str] | None, covariates: list[str], nodes: Sequence[Node], arms: Arms | None
) -> tuple[Mapping[str, str] | None, dict[str, str]]:
    """The labels of the arms and the events, and those of covariates. A key that could be either is the former.

    ``arms`` are given if the user listed them. An arm's level is then its key, even if it reads "treated".
    """
    if not isinstance(given, Mapping):
        return given, {}
    arm_keys = label_keys(2 if arms is None else len(arms.names))
    events = event_keys(nodes)
    levels = [listed[0] for listed in arms.levels] if arms else []
    allowed = [*levels, *(arm_keys if len(arm_keys) == 2 else ()), *events, *covariates]
    roles = [*arm_keys, *events]
    keyed = {}
    for key, label in given.items():
        arm = None if arms is None or key in events else find_arm(key, (), arms.levels)
        if arm is None:
            check_choice("A key of labels", key, list(dict.fromkeys(allowed)))
        keyed[key if arm is None else arm_keys[arm]] = label
    titles = {key: str(label) for key, label in keyed.items() if key not in roles}
    shown = [titles.get(name, name) for name in covariates]
    for title in (title for title in shown if shown.count(title) > 1):
        raise OptionError(f"Two covariates would both be shown as {title!r}. Give them different labels.")
    return {key: label for key, label in keyed.items() if key in roles}, titles


def make_labels(
    arms: Sequence[str], sources: dict[Node, list[Event]], visits: Visits | None, given: Mapping[str, str] | None
) -> dict[str, str]:
    labels = dict(zip(label_keys(len(arms)), arms, strict=True))
    if visits is not None:
        labels["confounder"] = visits.value
    for event, group in sources.items():
        by_columns = " or ".join(source.status or source.time for source in group)
        labels[event.name] = by_columns if event.name == event.role.word else event.name
    if not isinstance(given, Mapping | None):
        raise OptionError(f"labels must map roles such as 'treated' to names; got {given!r}.")
    confounders = [event.name for event in sources if event.role == Role.CONFOUNDER]
    for key, label in (given or {}).items():
        check_choice("A key of labels", key, [*labels, *(["confounder"] if confounders else [])])
        labels[key] = str(label)
    if confounders:
        labels.setdefault("confounder", " and ".join(labels[name] for name in confounders))
    names = arm_names(labels)
    for name in (name for name in names if names.count(name) > 1):
        raise OptionError(
            f"{'Both' if len(names) == 2 else 'Two'} arms are labelled {name!r}. Give them different labels."
        )
    return labels
