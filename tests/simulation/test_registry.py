"""The design "registry"."""

import numpy as np
import pandas as pd
import pytest
from helpers import refusal

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.simulation.built_in import as_design
from bayes_semicomp.simulation.cohorts import simulate_table


def test_its_cohorts_are_recorded_as_the_manual_says():
    frame = simulate_table(as_design("registry"), 40_000, 1).frame
    assert frame["arm"].mean() == pytest.approx(1 / 6, abs=0.01)
    assert frame.isna().any(axis=1).mean() == pytest.approx(0.13, abs=0.01)
    assert set(frame["terminal_time"]) == set(range(1, 73)) and frame["centre"].nunique() == 100


def deaths_month_by_month(arm, months, rng, repeats=25, step=0.05):
    """Who has died, from the manual's formulas in small steps of time. It shares only the patients with the design."""
    x = {name: np.tile(column, repeats) for name, column in as_design("registry").covariates.items()}
    frailty = 0.5 * rng.standard_normal(len(x["age"]))
    on_gvhd = np.exp(frailty + x["centre_on_confounder"] + 0.005 * x["age"] + 0.1 * x["poor_status"])
    on_relapse = np.exp(frailty + x["centre_on_intermediate"] + 0.4 * x["poor_status"] - 0.4 * x["hodgkin"])
    on_death = np.exp(frailty + x["centre_on_terminal"] + 0.02 * x["age"] + 0.5 * x["poor_status"] - 0.3 * x["hodgkin"])
    gvhd, ill, dead = np.zeros((3, len(frailty)), dtype=bool)
    since = np.zeros(len(frailty))
    for t in np.arange(step / 2, months, step):
        hump = np.exp(-0.5 * (np.log(t / 2.5) / 0.7) ** 2) / (t * 0.7 * np.sqrt(2 * np.pi))
        peak = np.where(ill, 3 + 17 * since / 3 * np.exp(1 - since / 3), 1)
        rates = [
            ((0.55 + 0.25 * arm) * hump + 0.002) * on_gvhd * np.exp(-0.3 * ill),
            ((0.035 - 0.014 * arm) * np.exp(-t / 12) + 0.002) * on_relapse * np.exp(-0.4 * gvhd),
            (1 - 0.3 * arm) * (0.012 * np.exp(-t / 8) + 0.002) * on_death * np.exp(0.5 * gvhd) * peak,
        ]
        for state, rate in zip((gvhd, ill, dead), rates, strict=True):
            state |= rng.exponential(size=len(rate)) < rate * step
        since += step * ill
    return dead


def test_its_true_curves_agree_with_another_simulator():
    truth = bs.true_effects("registry", [12])
    for arm in (0, 1):
        simulated = deaths_month_by_month(arm, 12, np.random.default_rng(arm)).mean()
        assert truth.at[12, f"F({arm})"] == pytest.approx(simulated, abs=0.007)


def test_the_command_writes_a_specification_that_gives_the_same_cohort(tmp_path):
    assert main(["simulate", "--design", "registry", "--n", "300", "--seed", "1", "--out", str(tmp_path)]) == 0
    read = bs.check(tmp_path / "specification.toml").cohort.to_frame().reset_index(drop=True)
    pd.testing.assert_frame_equal(read, bs.simulate("registry", 300, seed=1).to_frame(), check_dtype=False)


def test_what_it_cannot_serve_is_refused():
    assert "complete_cases" in refusal(bs.study, "registry", times=[12], method="npmle")
    assert "prevalence draw" in refusal(bs.true_effects, "registry", [12], prevalence_draw=True)
