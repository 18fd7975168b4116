"""Bands, summaries, checks, figures, tables and the report."""

import html.parser
import io

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import QUICK, ROUGH, SIMULATED, estimates, refusal

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.replicates import aalen_johansen
from bayes_semicomp.reporting.methods import methods_paragraph
from bayes_semicomp.reporting.opening import opening
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow

AWKWARD = {"control": "_<b>A & B</b>", "treated": "=1+1 $5_$ 100%", "terminal": "<script>x</script>|{"}


def test_the_hdi_holds_its_share_and_is_no_wider(effects):
    shortest, usual = (effects.summary("CIE", interval=kind, level=0.8).iloc[1] for kind in ("hdi", "equal_tailed"))
    draws = effects.draws.sel(quantity="CIE", time=1)
    assert float(((draws >= shortest["lower"]) & (draws <= shortest["upper"])).mean()) == pytest.approx(0.8, abs=0.002)
    assert shortest["upper"] - shortest["lower"] <= usual["upper"] - usual["lower"]


def test_restricted_means_are_the_integrals_of_the_curves(posterior, bootstrap):
    grid = np.linspace(0, 8, 801)
    for fit, tolerance in ((posterior, 2e-4), (bootstrap, 2e-3)):
        lost = estimates(fit.effects([3, 8], measure="time_lost", draws=20)).loc[8]
        curves = estimates(fit.effects(grid, draws=20))
        np.testing.assert_allclose(lost, np.trapezoid(curves, grid, axis=0), atol=tolerance)
        assert lost["IDE"] + lost["IIE"] == pytest.approx(lost["OE"])


def test_ratios_multiply_and_probabilities_count_draws(effects):
    ratios = effects.ratios().query("time == 6").set_index("quantity")
    assert ratios["estimate"]["IDE"] * ratios["estimate"]["IIE"] == pytest.approx(ratios["estimate"]["OE"])
    draws = effects.draws.sel(time=6)
    assert ratios["upper"]["TE"] == pytest.approx(
        float((draws.sel(quantity="F(1)") / draws.sel(quantity="F(0)")).quantile(0.975)), rel=1e-4
    )
    assert effects.ratios().query("time == 0")["estimate"].isna().all()
    row = effects.probabilities("IIE", margin=0.02).iloc[6]
    assert row["below"] == float((draws.sel(quantity="IIE") < -0.02).mean()) and 0 < row["mcse"] < 0.03


def test_monte_carlo_errors_match_the_spread_over_seeds(cohort):
    tables = [
        bs.fit(cohort, frailty="none", pieces=6, **QUICK | {"seed": seed}).effects([3, 9]).summary()
        for seed in range(6)
    ]
    spread = np.std([table["estimate"] for table in tables], axis=0, ddof=1)
    assert 0.6 < np.median(spread / np.mean([table["mcse"] for table in tables], axis=0)) < 1.5


def test_the_proportion_mediated_warns_when_the_total_may_be_zero(effects):
    with pytest.warns(bs.FitWarning, match="may be zero"):
        table = effects.proportion_mediated()
    draws, total = effects.draws.sel(time=6), effects.summary("OE")
    assert table["estimate"][6] == pytest.approx(float((draws.sel(quantity="IIE") / draws.sel(quantity="OE")).median()))
    assert table["unstable"].tolist() == ((total["lower"] <= 0) & (total["upper"] >= 0)).tolist()


def test_the_whole_curve_test_rejects_an_effect_and_keeps_its_size():
    assert (
        bs.npmle(bs.simulate("paper", 600, seed=1), bootstrap=99, seed=1).effects().test("TE")["p_value"].item() == 0.01
    )
    null = bs.Design(intermediate=bs.Hazard(0.2), terminal=bs.Hazard(0.1, {"intermediate": 1}), end=5)
    fits = (bs.npmle(bs.simulate(null, 200, seed=seed), bootstrap=39, seed=seed, workers=1) for seed in range(60))
    p_values = np.array([fit.effects([1, 2, 3, 4]).test("TE")["p_value"].item() for fit in fits])
    assert (p_values <= 0.1).mean() < 0.22 and 0.38 < p_values.mean() < 0.62


def test_subgroups_profiles_and_populations_are_consistent(bootstrap):
    frame = bootstrap.cohort.to_frame()
    carriers = frame["x1"] == 1
    at = lambda **target: estimates(bootstrap.effects([6], **target))  # noqa: E731
    share = carriers.mean()
    np.testing.assert_allclose(share * at(subgroup=carriers) + (1 - share) * at(subgroup=lambda f: f["x1"] == 0), at())
    np.testing.assert_allclose(at(population=frame[carriers]), at(subgroup=carriers))
    np.testing.assert_allclose(
        at(population={"x1": 1, "x2": 0, "x3": 1}), at(subgroup=frame.eval("x1 == 1 and x2 == 0 and x3 == 1"))
    )
    np.testing.assert_allclose(at(subgroup=carriers.sort_values()), at(subgroup=carriers))
    assert "for a subject with x1 = 1" in repr(bootstrap.effects([6], population={"x1": 1, "x2": 0, "x3": 1}))
    with pytest.raises(bs.OptionError, match="only the arm and the covariates"):
        at(subgroup=lambda f: f["intermediate_status"] == 1)
    with pytest.warns(bs.ExtrapolationWarning, match="range of x1"):
        at(population={"x1": 3, "x2": 0, "x3": 1})


def test_aalen_johansen_by_hand():
    # At time 1 one of five has the event, at 2 one of four dies, one is censored at 3, and at 4 one of two has it.
    found = aalen_johansen(np.zeros(5), np.arange(1.0, 6), np.array([1, 2, 0, 1, 0]), np.array([0.5, 1, 3, 4.5]))
    np.testing.assert_allclose(found, [0, 1 / 5, 1 / 5, 1 / 5 + 4 / 5 * 3 / 4 / 2])


def test_the_predictive_check_fails_for_one_piece_and_passes_with_defaults():
    humped = bs.simulate("hump", 636, seed=1)
    assert not bs.fit(humped, pieces=1, **QUICK).predictive_check().passed
    posterior = bs.fit(humped, **QUICK)
    check, prior = posterior.predictive_check(), posterior.predictive_check(prior=True, draws=100)
    assert check.passed and len(check.plot().axes) == 6
    assert prior.curves["sd"].mean() > 4 * check.curves["sd"].mean()


def test_figures_use_given_axes_and_show_labels_units_and_numbers_at_risk(cohort):
    labelled = bs.Cohort(cohort.to_frame(), **SIMULATED, labels=AWKWARD, time_unit="years")
    effects = bs.npmle(labelled, bootstrap=20, seed=1).effects([5, 10])
    figure, axes = plt.subplots(1, 3)
    assert effects.plot(axes=axes) is figure
    figure.canvas.draw()
    assert axes[0].get_xlabel() == "Time (years)" and len(axes[1].lines[-1].get_xdata()) > 50
    assert axes[1].lines[-1].get_ydata()[-1] == pytest.approx(estimates(effects)["IDE"][10])
    texts = [text.get_text() for text in axes[0].texts]
    assert AWKWARD["control"] in texts and str((cohort._records.arm == 0).sum()) in texts
    with pytest.raises(bs.OptionError, match="3 matplotlib axes"):
        effects.plot(axes=axes[:2])


def test_the_other_figures_draw_what_they_name(posterior):
    figures = [posterior.plot_baselines(), posterior.plot_baselines(cumulative=False), posterior.plot_frailty()]
    figures += [posterior.plot_states(), posterior.plot_states(paths=True), bs.check(posterior.cohort).plot()]
    assert [len(figure.axes) for figure in figures] == [6, 6, 2, 1, 1, 3]
    steps, median = figures[0].axes[2].lines
    assert np.interp(5, *median.get_data()) == pytest.approx(np.interp(5, *steps.get_data()), rel=0.3)


def test_fits_side_by_side(posterior, bootstrap):
    both = bs.compare([posterior, bootstrap], [4, 8], draws=200)
    table = both.summary("IDE")
    assert table["fit"].tolist() == ["Bayes, normal frailty", "NPMLE, no frailty"] * 2
    assert table["estimate"][3] == estimates(bootstrap.effects([8]))["IDE"].item()
    assert len(both.coefficients()) == 2 * len(posterior.coefficients())
    assert len(both.plot().axes[0].collections) == 2
    for result in (both, posterior, bootstrap, posterior.cohort, both.effects["NPMLE, no frailty"]):
        assert "<table" in result._repr_html_()


def test_labels_stay_text_in_every_export(tmp_path):
    table = pd.DataFrame({"term": list(AWKWARD.values()), "estimate": [-0.12345, np.inf, np.nan]})
    assert pd.read_csv(io.StringIO(bs.export(table, tmp_path / "t.csv"))).iloc[:2].to_numpy().tolist() == [
        [AWKWARD["control"], -0.12345],
        ["'" + AWKWARD["treated"], np.inf],
    ]
    latex = bs.export(table, format="latex")
    assert r"=1+1 \$5\_\$ 100\% & $\infty$ \\" in latex and r"A \& B" in latex and "$-0.123$" in latex
    assert r"| \<script\>x\</script\>\|{ |  |" in bs.export(table, tmp_path / "t.md")
    assert (tmp_path / "t.md").read_text().count("\n") == 5


def test_labels_stay_text_in_word_and_excel(tmp_path):
    labels = [*AWKWARD.values(), "1-2", "007", "#N/A", "bell\a"]
    table = pd.DataFrame({"=term": labels, "estimate": [-0.12345, np.inf, np.nan, 1, 2, 3, 4], "count": range(7)})
    for suffix in ("xlsx", "docx"):
        assert bs.export(table, tmp_path / f"t.{suffix}") == bs.export(table, format="markdown")
    expected = ["=term", *labels[:-1], "bell\\x07"]
    terms, numbers, counts = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [(cell.value, cell.data_type) for cell in terms] == [(label, "s") for label in expected]
    assert [cell.value for cell in numbers[1:4]] == [-0.12345, "inf", None] and counts[-1].value == 6
    (written,) = docx.Document(tmp_path / "t.docx").tables
    assert [cell.text for cell in written.columns[0].cells] == expected and written.cell(1, 1).text == "-0.123"
    with pytest.raises(bs.OptionError, match="needs a path"):
        bs.export(table, format="word")


def test_the_opening_gives_the_effects_in_points_and_the_e_value(effects, bootstrap):
    last = effects.summary(["TE", "IDE", "IIE"]).query("time == 10")
    sentences = [sentence.replace("\N{MINUS SIGN}", "-") for sentence in opening(effects, 0.95, None)]
    for sentence, row in zip(sentences, last.itertuples(), strict=False):
        assert (
            f"{100 * row.estimate:+z.1f} percentage points" in sentence and f"to {100 * row.upper:+z.1f})" in sentence
        )
    harmful = bs.npmle(bs.simulate("paper", 1500, seed=1), bootstrap=30, seed=1).effects([8])
    ratio = harmful.ratios("TE")["lower"].item()
    assert f"of {ratio + (ratio * (ratio - 1)) ** 0.5:.2f} to bring 0" in opening(harmful, 0.95, None)[3]
    assert "mean time lost" in opening(bootstrap.effects([5], measure="time_lost"), 0.95, None)[0]


def test_covariates_are_shown_under_their_labels(cohort, tmp_path):
    options = SIMULATED | {"covariates": "x1 * C(x2) + x3", "labels": {"x1": "age over 40", "x2": "stage"}}
    fit = bs.npmle(bs.Cohort(cohort.to_frame(), **options), bootstrap=0)
    fit.save(tmp_path / "fit.nc")
    assert {"age over 40", "x3", "age over 40:C(stage)[T.1]"} < set(
        bs.load(tmp_path / "fit.nc").coefficients()["label"]
    )
    bs.report(fit, tmp_path / "report.html", effects={"outcome": "intermediate"})
    page = Page((tmp_path / "report.html").read_text())
    assert "x1" not in page.text and "Endpoints" in page.text and "details" in page.tags
    with pytest.raises(bs.OptionError, match="both be shown as 'x3'"):
        bs.Cohort(cohort.to_frame(), **options | {"labels": {"x1": "x3"}})


def test_hazard_ratios_are_the_exponentiated_coefficients(bootstrap):
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        bootstrap.coefficients(hazard_ratios=True)[columns], np.exp(bootstrap.coefficients()[columns])
    )


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_escapes_labels_and_puts_failures_first(cohort, bootstrap, tmp_path):
    short = bs.fit(bs.Cohort(cohort.to_frame(), **SIMULATED, labels=AWKWARD), pieces=6, **QUICK | {"draws": 50})
    varied = bs.sensitivity(short, [5], tipping=[0, 1])
    bs.report(short, tmp_path / "report.html", [5], sensitivity=varied, npmle=bootstrap)
    with pytest.raises(bs.OptionError, match="other subjects"):
        bs.report(short, tmp_path / "other.html", npmle=bs.npmle(bs.simulate(seed=1), bootstrap=0))
    page = Page((tmp_path / "report.html").read_text())
    assert not page.tags & {"script", "b", "link"} and AWKWARD["terminal"] in page.text
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)
    assert page.text.index("Checks failed") < page.text.index("Effects")
    for words in (
        "Assumptions",
        "The priors",
        "Sensitivity analysis",
        "Comparison with the NPMLE",
        "Deng, Wang",
        "Seed 1.",
    ):
        assert words in page.text
    assert f"{100 * estimates(short.effects([5]))['IDE'].item():.1f}" in page.text


@pytest.mark.slow
def test_another_fits_sensitivity_analysis_is_refused_and_covariates_are_listed_by_event(tmp_path):
    frame = bs.simulate("paper", 200, seed=1).to_frame()
    options = {"pieces": 2, "chains": 1, "draws": 100, "tune": 50, "seed": 1, "progress": False}
    with quietly():
        cohort = bs.Cohort(frame, **SIMULATED, covariates={"intermediate": ["x1"], "terminal": ["x1", "x2"]})
        varied = bs.sensitivity(fit := bs.fit(cohort, **options), [5], scale_priors=[bs.HalfNormal(1)], loo=False)
        others = {
            "covariates": bs.fit(bs.Cohort(frame, **SIMULATED), **options),
            "priors": bs.fit(cohort, priors=bs.Priors.independent(), **options),
        }
        for difference, other in others.items():
            message = refusal(bs.report, other, tmp_path / "a.html", sensitivity=varied, adaptive=False)
            assert "of another fit" in message and difference in message
        paragraph = methods_paragraph(fit, fit.contrasts([5], **ROUGH), 0.95)
    assert (
        "adjusting {confounder} for nothing; {intermediate} for x1; {terminal} for x1, x2".format(**cohort.labels)
        in paragraph
    )
