"""Designs with more than two arms."""

import numpy as np
import pandas as pd
import pytest
import three_arms
from helpers import refusal
from three_arms import AFTER, ARMS, CHANCES, DEATH, RELAPSE

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main


def design(**changes):
    dying = [
        bs.Hazard(rate / np.e, {"age": 1, "intermediate": np.log(after / rate)})
        for rate, after in zip(DEATH, AFTER, strict=True)
    ]
    parts = {
        "arms": ARMS,
        "intermediate": [bs.Hazard(rate / np.e, {"age": 1}) for rate in RELAPSE],
        "terminal": dying,
        "covariates": pd.DataFrame({"age": [0, 1, 2]}),
        "treatment": lambda rows: CHANCES[rows["age"].astype(int)],
        "end": 6,
    }
    return bs.Design(**parts | changes)


def test_the_true_effects_of_a_pair_are_those_of_algebra():
    found = bs.true_effects(design(), [4], treated="unrelated", control="haplo").iloc[0]
    expected = three_arms.truth("unrelated", "haplo", [0, 1, 2], 4)
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-5)
    assert "set treated=" in refusal(bs.true_effects, design(), [4])


def test_subjects_take_the_arms_by_their_chances_and_die_by_their_hazards():
    cohort = bs.simulate(design(), 30_000, seed=1)
    frame = cohort.to_frame()
    assert cohort.arms == tuple(ARMS)
    np.testing.assert_allclose(pd.crosstab(frame["age"], frame["arm"], normalize="index"), CHANCES, atol=0.015)
    for arm, rows in frame.groupby("arm"):
        assert rows["terminal_status"].mean() == pytest.approx(three_arms.risk(arm, arm, rows["age"], 6), abs=0.015)


def test_arms_whose_names_look_like_codes_keep_them():
    assert bs.simulate(design(arms=["1", "2", "3"]), 100, seed=1).arms == ("1", "2", "3")


@pytest.mark.parametrize(("treatment", "sizes"), [(0.5, [100, 100, 100]), ((0.5, 0.4, 0.1), [150, 120, 30])])
def test_shares_are_exact(treatment, sizes):
    assert bs.simulate(design(treatment=treatment), 300, seed=1).transitions().loc["subjects"].tolist() == sizes


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arms": None}, "Name any further arms in arms="),
        ({"arms": ["a", "A", "b"]}, "different names"),
        ({"treatment": 0.3}, "each of the 3 arms a share"),
        ({"treatment": (0.5, 0.4, 0.3)}, "sum to 1"),
        ({"treatment": lambda rows: 0.5 + 0 * rows["age"]}, "3 columns"),
        ({"frailty": bs.Frailty(scale=1, loadings={"treatment": 1})}, "more than two arms"),
    ],
)
def test_a_mistake_in_the_design_is_refused(changes, words):
    assert words in refusal(lambda: bs.simulate(design(**changes), 50, seed=1))


def test_a_study_sets_each_pair_against_its_own_truth_and_resumes(tmp_path):
    options = {"method": "npmle", "options": {"bootstrap": 0}, "seed": 1, "workers": 1, "directory": tmp_path}
    asked = {"n": 1500, "times": [4], "replicates": 8, "quantities": ["TE", "IIE"], "pairs": "all"}
    table = bs.study(design(), **asked, **options).summary()
    expected = [three_arms.truth(row.treated, row.control, [0, 1, 2], 4)[row.quantity] for row in table.itertuples()]
    assert len(table) == 6 and table["truth"].tolist() == pytest.approx(expected, abs=1e-5)
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    assert bs.study(design(), **asked, **options).summary().equals(table)


def test_the_command_line_simulates_them_with_a_specification_that_reads_them_back(tmp_path):
    (tmp_path / "design.toml").write_text(
        "[design]\narms = ['a', 'b', 'c']\nend = 6\n"
        "terminal = { baseline = 0.1, coefficients = { intermediate = 1 } }\n"
        "intermediate = { a = { baseline = 0.2 }, b = { baseline = 0.2 }, c = { baseline = 0.05 } }\n"
    )
    assert main(["simulate", str(tmp_path / "design.toml"), "--seed", "1", "--out", str(tmp_path / "out")]) == 0
    assert bs.check(tmp_path / "out/specification.toml").cohort.arms == ("a", "b", "c")
    total = pd.read_csv(tmp_path / "out/truth.csv").groupby("treated")["TE"].min()
    assert total["b"] == pytest.approx(0, abs=1e-9) and total["c"] < -0.05
