"""A simulated cohort as a table, with what is needed to read it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns.cells import free_name
from ..data.events.confounders import as_arguments
from ..data.events.declarations import ConvertedEvent
from ..graph import TERMINAL, Graph


@dataclass(frozen=True, eq=False)
class SimulatedTable:
    """``events`` has each event's time and status columns, and ``recording`` any further arguments of ``Cohort``."""

    frame: pd.DataFrame
    treatment: str
    events: dict[str, tuple[str, str]]
    covariates: list[str]
    recording: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, times: np.ndarray, censoring: np.ndarray, arm: np.ndarray, covariates: pd.DataFrame, graph: Graph
    ) -> "SimulatedTable":
        """What would be observed of these (subject, event) times."""
        end = np.minimum(times[:, graph.terminal], censoring)
        treatment = free_name("arm", covariates)
        columns = {treatment: arm}
        events = {}
        for event, name in enumerate(graph.names):
            time, status = (free_name(f"{name}_{part}", covariates) for part in ("time", "status"))
            columns[time] = np.minimum(times[:, event], end)
            columns[status] = (times[:, event] <= end) * 1
            events[name] = (time, status)
        frame = pd.concat([pd.DataFrame(columns, covariates.index), covariates], axis=1)
        return cls(frame, treatment, events, list(covariates))

    def with_arms(self, names: Sequence[str]) -> "SimulatedTable":
        """The same, with these names in place of the arms' numbers."""
        frame = self.frame.assign(**{self.treatment: np.take(names, self.frame[self.treatment])})
        return dataclasses.replace(self, frame=frame, recording=self.recording | {"arms": list(names)})

    def cohort(self, **changes: Any) -> Cohort:
        """The table as a cohort, with any other arguments than its own."""
        events: dict[str, Any] = {
            name: ConvertedEvent(*columns, includes_terminal=None if name == TERMINAL.name else False)
            for name, columns in self.events.items()
        }
        labels = {name: f"{name} event" for name in events}
        labels = {name: name for name in self.recording.get("arms", ("control", "treated"))} | labels
        as_made: dict[str, Any] = {"trust": list(self.frame), "resolution": 0, "labels": labels, **as_arguments(events)}
        arguments = as_made | self.recording | changes
        return Cohort(self.frame, treatment=self.treatment, covariates=self.covariates, **arguments)
