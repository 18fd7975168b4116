"""The placebo test of the intermediate event, on patients whose hazards are known."""

import numpy as np
import pandas as pd
import pytest
from helpers import WIDE, cohort_of, from_specification, refusal

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.simulation.placebo import check_placebo
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow
COX = {"made_up": "intermediate", "method": "npmle", "bootstrap": 0, "seed": 1, "workers": 1, "progress": False}
SHORT = {"made_up": "intermediate", "replicates": 2, "pieces": 3, "chains": 1, "draws": 40, "tune": 40, "seed": 1}


def patients(n, seed):
    """Treatment cuts relapse to a third, GVHD halves it, and relapse multiplies death by 5. x raises both."""
    rng = np.random.default_rng(seed)
    x, y, arm = rng.normal(size=n), rng.normal(size=n), rng.integers(2, size=n)
    gvhd, wait = rng.exponential(3, n), rng.exponential(size=n) / (0.4 * np.exp(x) / 3**arm)
    relapse = np.where(wait < gvhd, wait, gvhd + 2 * (wait - gvhd))
    death = rng.exponential(size=n) / (0.1 * np.exp(x))
    death = np.where(death < relapse, death, relapse + (death - relapse) / 5)
    end = np.minimum(death, rng.uniform(4, 8, n))
    events = {"gvhd": gvhd, "rel": relapse}
    columns = {f"{name}_day": np.minimum(time, end) for name, time in events.items()}
    columns |= {name: (time < end) * 1 for name, time in events.items()}
    return pd.DataFrame(columns).assign(arm=arm, x=x, y=y, os_day=end, dead=(death == end) * 1)


def cohort(frame, **options):
    return cohort_of(frame, **{"covariates": ["x", "y"], "confounder": ("gvhd_day", "gvhd")} | options)


def drawn(real, **options):
    plan = check_placebo(real, [2], method="bayes", effects=None, made_up="intermediate", **options)
    return plan.drawn(plan.maker(real), np.random.default_rng(0))


def test_the_event_follows_the_real_ones_causes_and_does_nothing():
    real = cohort(patients(4000, 1))
    made_up = drawn(real)
    before, after = records_of(real), records_of(made_up)
    np.testing.assert_array_equal(after.event_time[:, [0, 2]], before.event_time[:, [0, 2]])
    np.testing.assert_array_equal(after.arm, before.arm)
    frame = made_up.to_frame()
    with quietly():
        found = bs.npmle(made_up, bootstrap=0).coefficients().groupby(["event", "term"])["estimate"].mean()
    expected = {("intermediate", "x"): 1, ("intermediate", "y"): 0, ("intermediate", "confounder"): np.log(0.5)}
    assert found[list(expected)].to_numpy() == pytest.approx(list(expected.values()), abs=0.2)
    rates = (frame["intermediate_status"] * (frame["intermediate_time"] < 0.3)).groupby(frame["arm"]).mean()
    assert rates.iloc[0] / rates.iloc[1] == pytest.approx(3, rel=0.35)
    dying = np.isfinite(after.terminal_time) & (after.end < 3)
    residual = np.isfinite(after.intermediate_time) & (after.intermediate_time < 0.5)
    alive = after.end > 0.5
    design = np.c_[np.ones(4000), after.arm, np.vander(frame["x"], 4)[:, :3], frame["x"] * after.arm, residual][alive]
    assert abs(np.linalg.lstsq(design, dying[alive])[0][-1]) < 0.07  # about 0.3 for the real event


def test_hiding_a_common_cause_gives_a_false_effect_without_a_frailty():
    real = cohort(patients(1500, 2), covariates="x + I(x ** 2) + y + x:y")
    with quietly():
        told, hidden = (bs.placebo(real, [3], hide=hide, replicates=12, **COX) for hide in ([], "x"))
    assert list(told.summary()["quantity"]) == ["IIE"] and set(told.summary(None)["quantity"]) == {"IIE", "CIE"}
    assert abs(told.summary()["bias"].item()) < 0.2 * -hidden.summary()["bias"].item()
    assert "as strong as 'x'" in hidden.problems[0] and "not told 'x'" in repr(hidden)
    assert records_of(drawn(real, hide=["x"])).encoding.names == ["y"]
    assert len(hidden.plot().axes) == 1


def test_it_takes_rounded_times_gaps_centres_and_three_arms():
    frame = patients(300, 3).assign(site=np.arange(300) % 5, arm=np.arange(300) % 3)
    frame[["gvhd_day", "rel_day", "os_day"]] = np.ceil(2 * frame[["gvhd_day", "rel_day", "os_day"]]) / 2
    frame.loc[:9, "x"] = frame.loc[10:19, "y"] = np.nan
    frame.loc[20:24, ["rel", "rel_day"]] = np.nan
    real = cohort(frame, centre="site", arms="all", missing="model", resolution=0.5, rounding="up")
    records = records_of(drawn(real, hide=["x"]))
    assert records.profiles.names == ["y"] and not records.windows.unsure.any()
    happened = records.windows.happened[:, 1]
    assert happened.any() and (records.windows.latest[happened, 1] <= records.windows.end_latest[happened]).all()
    with quietly():
        test = bs.placebo(real, [2], hide=["x"], workers=1, progress=False, **SHORT)
    assert not test.failures and len(test.summary()) == 2


def test_it_resumes_and_refuses_another_tests_folder(tmp_path):
    real = cohort(patients(300, 4))
    with quietly():
        bs.placebo(real, [2], replicates=2, directory=tmp_path, **COX)
        resumed = bs.placebo(real, [2], replicates=3, directory=tmp_path, **COX)
        assert resumed.replicates.equals(bs.placebo(real, [2], replicates=3, **COX).replicates)
    assert "hide" in refusal(bs.placebo, real, [2], directory=tmp_path, hide="y", **COX)
    assert "made_up" in refusal(bs.placebo, real, [2], directory=tmp_path, **COX | {"made_up": "treatment"})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hide": ["z"]}, "A covariate in hide"),
        ({"made_up": "mediator"}, "'intermediate'"),
        ({"effects": {"outcome": "intermediate"}}, "an outcome that counts that event"),
    ],
)
def test_refusals(options, words):
    assert words in refusal(bs.placebo, cohort(patients(100, 5)), [2], **COX | options)


def test_a_specification_puts_both_tests_in_the_report(tmp_path):
    patients(200, 6).to_csv(tmp_path / "rows.csv", index=False)
    from_specification(tmp_path, "rows.csv", WIDE | {"covariates": ["x", "y"]})
    tables = [
        "[model]\nmethod = 'npmle'\nbootstrap = 0\nseed = 1\n[report]\ntimes = [2]",
        "[placebo]\nmade_up = ['treatment', 'intermediate']\nhide = ['y']\nreplicates = 2\nworkers = 1",
    ]
    specification = tmp_path / "spec.toml"
    specification.write_text("\n".join([specification.read_text(), *tables]))
    assert main(["run", str(specification), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text()
    assert "a made-up treatment" in page and "The true indirect effect is 0" in page and "not told" in page
    assert set(pd.read_csv(tmp_path / "out/placebo_intermediate.csv")["quantity"]) == {"IIE", "CIE"}
    assert (tmp_path / "out/placebo_intermediate.png").exists() and (tmp_path / "out/placebo.png").exists()
