"""The report speaks to a reader: headings in words, risks in percent, the estimand, and what is left to write."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import bayes_semicomp as bs
from bayes_semicomp.reporting.checklist import checklist_items
from bayes_semicomp.reporting.estimand import estimand_items

pytestmark = pytest.mark.slow
LABELS = {"control": "no_drug", "treated": "drug", "confounder": "GVHD", "intermediate": "relapse", "terminal": "death"}


def tables_in(path):
    def cells(row):
        return [html.unescape(cell) for cell in re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row)]

    tables = re.findall(r"<table>(.*?)</table>", path.read_text("utf-8"), re.S)
    rows = [list(map(cells, re.findall(r"<tr>(.*?)</tr>", table))) for table in tables]
    return [pd.DataFrame(body, columns=header) for header, *body in rows]


@pytest.fixture(scope="module")
def posterior():
    frame = bs.simulate("strong", 300, seed=2).to_frame()
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    cohort = bs.Cohort(frame, treatment="arm", covariates=["x1"], labels=LABELS, time_unit="years", **events)
    return bs.fit(cohort, pieces=4, chains=1, draws=100, tune=100, seed=1, progress=False)


@pytest.fixture(scope="module")
def tables(posterior, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    cohort = posterior.cohort
    bs.report(
        posterior,
        path,
        [4],
        adaptive=False,
        modification="x1",
        sensitivity=bs.sensitivity(posterior, [4], families=["none"], progress=False),
        multiply_robust=bs.multiply_robust(cohort, seed=1),
        placebo=bs.placebo(cohort, [4], method="npmle", bootstrap=5, replicates=2, workers=1, seed=1, progress=False),
    )
    return tables_in(path)


def test_no_heading_is_a_name_from_the_code_and_the_users_labels_stay(tables):
    headings = {name for table in tables for name in table}
    assert {name for name in headings if "_" in name} == {"no_drug", "Alpha, no_drug"}
    assert "Outside another arm's range" in headings


def test_every_table_gives_the_total_effect_in_percentage_points(posterior, tables):
    expected = 100 * posterior.effects([4]).summary("TE")["estimate"].item()
    of_effects = [table for table in tables if "Quantity" in table and "Lower limit (%)" in table]
    assert len(of_effects) >= 6
    assert float(of_effects[0].query("Quantity == 'TE'")["Estimate (%)"].item()) == pytest.approx(expected, abs=0.051)
    in_other_units = [table for table in tables if "Quantity" in table and "Estimate" in table]
    assert len(in_other_units) == 1  # the ratios by group


@pytest.mark.parametrize(("measure", "tick", "unit"), [("risk", "25", "(%)"), ("rmst", "0.25", "(years)")])
def test_an_axis_is_numbered_in_the_unit_of_its_label(measure, tick, unit, posterior):
    axis = posterior.effects([4], measure=measure).plot().axes[0].yaxis
    assert axis.get_label_text().endswith(unit)
    assert axis.get_major_formatter().format_ticks(np.array([0.25, 0.5]))[0] == tick


@pytest.mark.parametrize(
    ("options", "attribute", "words"),
    [
        ({}, "Population", "300 subjects"),
        ({}, "Treatments", "drug against no_drug"),
        ({}, "Intercurrent event: relapse", "at that under no_drug"),
        ({}, "Intercurrent event: GVHD", "treatment policy"),
        ({"decomposition": "1,0"}, "Intercurrent event: relapse", "at that under drug"),
        ({"controlled": 0}, "Intercurrent event: relapse", "by 0 in both arms"),
        ({"outcome": "intermediate"}, "Intercurrent event: death", "while-alive"),
        ({"outcome": "intermediate_or_terminal"}, "Intercurrent event: death", "composite"),
        ({"population": "overlap"}, "Population", "overlap"),
        ({"measure": "rmst"}, "Population-level summary", "RMST (no death) up to 4 years"),
    ],
)
def test_the_estimand_follows_what_was_asked_for(options, attribute, words, posterior):
    _, table = estimand_items(posterior.contrasts([4], draws=10, **options))
    assert words in table.set_index("attribute").loc[attribute].item()


def test_each_item_of_the_guideline_is_covered_or_left(tables):
    covered, left = (table["Item"].astype(int).tolist() for table in tables if "Topic" in table)
    assert sorted(covered + left) == list(range(1, 26)) and {15, 19} <= set(covered)
    _, without, _ = checklist_items(["Effects", "Endpoints", "Estimand", "Assumptions", "Cohort", "Model", "Methods"])
    assert set(covered) - set(without["item"]) == {15, 19}
