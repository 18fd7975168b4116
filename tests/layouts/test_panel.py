"""States that were seen at visits, as R's msm takes them."""

import numpy as np
import pandas as pd
from helpers import from_specification, notices, refusal

import bayes_semicomp as bs

PANEL = {"id": "id", "time": "day", "state": "state", "treatment": "arm", "intermediate": 2, "terminal": 3}
ROWS = pd.DataFrame(
    [
        *[(1, 0, 0, 1), (1, 0, 10, 1), (1, 0, 20, 2), (1, 0, 30, 1), (1, 0, 35, 3)],
        *[(2, 0, 0, 1), (2, 0, 12, 1), (2, 0, 17, 3)],
        *[(3, 1, 0, 1), (3, 1, 9, 1), (3, 1, 28, np.nan)],
        *[(4, 1, 0, 1), (4, 1, 11, 2), (4, 1, 22, 2)],
    ],
    columns=["id", "arm", "day", "state"],
)


def test_each_event_lies_between_two_visits_or_may_follow_the_last(tmp_path):
    ROWS.iloc[::-1].to_csv(tmp_path / "a.csv", index=False)
    for cohort in (
        bs.from_panel(ROWS, **PANEL),
        from_specification(tmp_path, "a.csv", PANEL | {"layout": "panel"}).cohort,
    ):
        table = cohort.to_frame().sort_index()
        assert table["intermediate_earliest"].tolist() == [10, 12, 9, 0]
        assert table["intermediate_latest"].tolist() == [20, np.inf, np.inf, 11]
        assert table["terminal_time"].tolist() == [35, 17, 28, 22] and table["terminal_status"].tolist() == [1, 1, 0, 0]
        assert "left the states" in notices(cohort)


def test_a_late_first_row_is_an_entry_and_a_row_after_death_is_refused():
    assert bs.from_panel(ROWS.drop(index=5), **PANEL).to_frame()["entry"].tolist() == [0, 12, 0, 0]
    assert "after the terminal event" in refusal(
        bs.from_panel, pd.concat([ROWS, ROWS.iloc[[1]].assign(day=40)]), **PANEL
    )
