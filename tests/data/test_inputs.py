"""Data as people really have them: each test is one kind of input."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROLES, SIMULATED, estimates, make, same_events, small_frame

import bayes_semicomp as bs
from bayes_semicomp import limits


def refused(frame, **options):
    with pytest.raises(bs.DataError) as caught:
        make(frame, **options)
    return str(caught.value)


def with_cell(column, row, value):
    frame = small_frame().astype({column: object})
    frame.loc[row, column] = value
    return frame


def noticed(cohort, words):
    return any(words in notice for notice in cohort.notices)


def test_events_on_one_day_are_ordered_and_none_is_lost():
    counts = make(small_frame()).transitions()["arm = 0"]
    assert counts[["start → l", "l → both", "both → d", "r → d", "censored"]].tolist() == [2, 2, 2, 1, 1]
    assert "start → l" in repr(make(small_frame()))


@pytest.mark.parametrize(
    "noise",
    [lambda t: t * (1 / 30.44), lambda t: (t / 30.44).astype("float32"), lambda t: (t + 1e3) / 30.44 - 1e3 / 30.44],
)
def test_times_equal_up_to_rounding_are_tied(noise):
    days = small_frame()
    months = days.assign(lt=noise(days["lt"]), rt=noise(days["rt"]), end=days["end"] / 30.44)
    pd.testing.assert_frame_equal(make(months).transitions(), make(days).transitions())
    assert np.ptp(make(months)._records.event_time[2]) == 0


@pytest.mark.slow
def test_events_and_censoring_at_time_zero_follow_one_rule(cohort):
    frame = cohort.to_frame()
    frame.loc[:7, frame.filter(like="_time").columns] = 0.0
    with pytest.warns(bs.DataWarning, match="time 0 in 8 rows"):
        at_zero = bs.Cohort(frame, **SIMULATED)
    half = frame.filter(like="_time").replace(0, np.nan).min(axis=None) / 2
    same_events(at_zero, bs.Cohort(frame.assign(**frame.filter(like="_time").clip(lower=half)), **SIMULATED))
    for fit in (bs.npmle(at_zero, frailty="normal", bootstrap=0), bs.fit(at_zero, **QUICK)):
        risk = estimates(fit.effects([0, 5], draws=100))
        assert (risk.loc[0] == 0).all() and np.isfinite(risk).all(axis=None)
        assert fit.frailty_scale()["estimate"].max() < 3


def test_a_blank_time_is_no_event_with_status_zero_or_no_status():
    frame = small_frame()
    blank = frame.assign(lt=frame["lt"].where(frame["l"] == 1))
    same_events(make(blank), make(frame))
    same_events(make(blank, confounder="lt"), make(frame))


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("rt", None, "'r' shows an event but its time ('rt') is blank"),
        ("end", None, "end of follow-up ('end') is blank"),
        ("lt", -1, "'lt' is negative or infinite"),
        ("end", np.inf, "'end' is negative or infinite"),
        ("rt", "soon", "'rt' holds 'soon', not a number"),
        ("d", None, "Status column 'd' is blank"),
        ("arm", "", "Treatment column 'arm' is blank"),
    ],
)
def test_bad_cells_are_named_with_their_rows(column, value, words):
    message = refused(with_cell(column, 2, value))
    assert words in message and "row 2" in message


def test_an_event_after_the_end_is_an_error_that_names_both_repairs():
    frame = with_cell("lt", 0, 7)
    assert all(words in refused(frame) for words in ("row 0", "'drop_event'", "'drop_row'"))
    without_event, without_row = (make(frame, after_end=repair) for repair in ("drop_event", "drop_row"))
    assert len(without_event) == 8 and without_event.to_frame()["confounder_status"][0] == 0
    assert len(without_row) == 7 and noticed(without_row, "row 0") and noticed(without_event, "row 0")


def test_status_zero_before_the_end_is_event_free_or_censors():
    frame = with_cell("lt", 1, 3)
    same_events(make(frame), make(small_frame()))
    assert noticed(make(frame), "before the end of follow-up in row 1")
    censored = make(frame, early_status="censor").to_frame().loc[1]
    assert censored[["terminal_time", "terminal_status", "intermediate_status"]].tolist() == [3, 0, 1]


@pytest.mark.parametrize(
    "codes", [(False, True), ("no", "YES"), (" No", "yes "), ("0", "1"), (0.0, 1.0), ("FALSE", "TRUE")]
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_status_and_treatment_in_any_yes_no_form(codes, dtype):
    frame = small_frame()
    recoded = frame.assign(
        **{name: pd.Series(np.take(codes, frame[name]), dtype=dtype) for name in ("arm", "l", "r", "d")}
    )
    same_events(make(recoded), make(frame))


def test_nullable_types_are_read_and_all_ones_stay_events():
    same_events(make(small_frame().convert_dtypes()), make(small_frame()))
    assert make(small_frame(d=[1] * 8)).to_frame()["terminal_status"].all()


@pytest.mark.parametrize(("codes", "values"), [((1, 2), [2]), ((0, 3), [2, 3, 4]), (("alive", "dead"), "Dead")])
def test_other_status_codes_are_never_guessed(codes, values):
    frame = small_frame(d=np.take(codes, small_frame()["d"]))
    assert "values=" in refused(frame)
    same_events(make(frame, terminal=bs.Event("end", "d", values)), make(small_frame()))
    assert "never" in refused(frame, terminal=bs.Event("end", "d", ["deceased"]))


def test_leftover_codes_are_counted_and_a_forgotten_status_is_caught():
    frame = small_frame(d=["dead", "died", "dead", "alive", "dead", "?", "dead", "alive"])
    assert noticed(make(frame, terminal=bs.Event("end", "d", ["dead"])), "'alive' (2), 'died' (1), '?' (1)")
    assert "Name its status column" in refused(small_frame(), intermediate="rt")


def test_slips_of_unit_code_and_formula_are_caught(cohort, bootstrap):
    frame = cohort.to_frame().assign(age=np.r_[999, np.linspace(20, 70, len(cohort) - 1)])
    assert noticed(bs.Cohort(frame, **SIMULATED, covariates=["age"]), "far from all the others: 999")
    with pytest.raises(bs.DataError, match="one unit of time"):
        bs.Cohort(frame.assign(intermediate_time=frame["intermediate_time"] / 12), **SIMULATED)
    for formula in ("age + age^2", "age + age**2", "I(age^2)"):
        with pytest.raises(bs.OptionError, match=r"I\(age\*\*2\)"):
            bs.Cohort(frame, **SIMULATED, covariates=formula)
    assert len(bs.Cohort(frame, **SIMULATED, covariates="(x1 + x2)^2 + I(age**2)")._records.encoding.names) == 4
    with pytest.warns(bs.DataWarning, match="before the first terminal event"):
        bootstrap.effects([1e-5])
    assert len(make(small_frame(arm=["\u00e9", "e\u0301"] * 2 + ["b"] * 4), treated="b")) == 8


def test_arms_that_do_not_overlap_are_named():
    assert noticed(make(small_frame(age=[1, 2, 3, 4, 11, 12, 13, 14]), covariates=["age"]), "100% of the other arm")


def test_long_ids_keep_every_digit():
    ids = [10**17 + i for i in range(8)]
    visits = bs.Visits(pd.DataFrame({"id": [ids[3]], "day": [2], "level": [1]}), "id", "day", "level", initial=0)
    assert make(small_frame(id=ids), id="id", confounder=visits)._records.visits.value[:, 1].tolist() == [
        0,
        0,
        0,
        1,
        0,
        0,
        0,
        0,
    ]


def test_an_event_can_be_the_first_of_several_columns():
    frame = small_frame(ct=[0.5, 4, None, None, 7, None, None, None])
    times = make(frame, confounder=[("lt", "l"), bs.Event("ct")]).to_frame()["confounder_time"]
    assert times.tolist() == [0.5, 4, 4, 9, 2, 3, 7, 6]


def test_treatment_labels_and_three_arms():
    two = small_frame(arm=[1] * 4 + [2] * 4)
    assert "treated=" in refused(two)
    same_events(make(two, treated=2), make(small_frame()))
    three = small_frame(arm=list("aaacbbbc"))
    assert "control=" in refused(three, treated="b")
    assert "Did you mean 'b'" in refused(three, treated="bb", control="a")
    cohort = make(three, treated="b", control="a")
    assert list(cohort.transitions()) == ["a", "b"] and len(cohort) == 6 and noticed(cohort, "another arm in 2 rows")
    assert "Both arms" in refused(small_frame(arm=[1] * 8))


def dated(origin, form):
    frame, start = small_frame(), pd.Timestamp(origin)
    dates = {name: start + pd.to_timedelta(frame[name], "D") for name in ("lt", "rt", "end")} | {
        "day0": pd.Series([start] * 8)
    }
    return frame.assign(**{name: column.dt.strftime(form) if form else column for name, column in dates.items()})


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%d%b%Y"])
def test_dates_become_time_since_the_origin(form):
    same_events(make(dated("2020-02-25", form), origin="day0"), make(small_frame()))
    assert make(dated("2020-02-25", form), origin="day0", time_unit="weeks")._records.end[6] == 1


def test_an_ambiguous_date_order_is_an_error_and_dates_need_an_origin():
    frame = dated("2020-03-01", "%d/%m/%Y")
    assert "date_order" in refused(frame, origin="day0")
    same_events(make(frame, origin="day0", date_order="day_first"), make(small_frame()))
    assert "origin" in refused(dated("2020-03-01", None))
    assert "not a date" in refused(frame.assign(rt=3), origin="day0", date_order="day_first")


def test_one_row_for_each_event_type():
    frame = small_frame(id=list("abcdefgh"))
    parts = [
        frame.assign(kind=kind, day=frame[time], seen=frame[kind])
        for kind, time in (("l", "lt"), ("r", "rt"), ("d", "end"))
    ]
    long = pd.concat(parts, ignore_index=True)[["id", "arm", "age", "kind", "day", "seen"]]
    options = {"id": "id", "event": "kind", "time": "day", "status": "seen", "treatment": "arm", "covariates": ["age"]}
    options |= {"confounder": "l", "intermediate": "r", "terminal": "d"}
    same_events(bs.from_event_rows(long, **options), make(frame))
    same_events(bs.from_event_rows(long.drop(index=11), **options), make(frame))
    for broken, words in [
        (long.drop(index=20), "no 'd' row"),
        (pd.concat([long, long[:1]]), "several"),
        (long.assign(age=range(24)), "changes within"),
    ]:
        with pytest.raises(bs.DataError, match=words):
            bs.from_event_rows(broken, **options)
    assert "from_event_rows" in refused(pd.concat([frame, frame[:1].assign(end=99)], ignore_index=True), id="id")


def test_start_stop_rows():
    rows = [
        (1, 0, 0, 2, 1, 0, 0),
        (1, 0, 2, 5, 0, 1, 0),
        (1, 0, 5, 6, 0, 0, 1),
        (2, 1, 1, 4, 0, 1, 0),
        (2, 1, 4, 9, 0, 0, 0),
    ]
    long = pd.DataFrame(rows, columns=["id", "arm", "t0", "t1", "l", "r", "d"])
    options = {
        "id": "id",
        "start": "t0",
        "stop": "t1",
        "treatment": "arm",
        "confounder": "l",
        "intermediate": "r",
        "terminal": "d",
    }
    expected = make(
        pd.DataFrame(
            {"arm": [0, 1], "lt": [2, 9], "l": [1, 0], "rt": [5, 4], "r": 1, "end": [6, 9], "d": [1, 0], "in": [0, 1]}
        ),
        entry="in",
    )
    same_events(bs.from_intervals(long.iloc[[2, 0, 4, 1, 3]], flags="event", **options), expected)
    same_events(
        bs.from_intervals(long.assign(l=[0, 1, 1, 0, 0], r=[0, 0, 1, 0, 1]), flags="state", **options), expected
    )
    for broken, words in [(long.drop(index=1), "does not start where"), (long.assign(d=1), "followed by more")]:
        with pytest.raises(bs.DataError, match=words):
            bs.from_intervals(broken, flags="event", **options)


def test_missing_covariates_are_counted_or_dropped_on_request():
    frame = small_frame(age=[30, "", "NA", ".", 50, 41, 33, 20], sex=["f", "m", "f", "m", None, "f", "m", "f"])
    message = refused(frame, covariates=["age", "sex"])
    assert "'age' is missing in 3 rows (1, 2, 3)" in message and "'sex' is missing in row 4" in message
    cohort = make(frame, covariates=["age", "sex"], missing="drop")
    assert len(cohort) == 4 and noticed(cohort, "'age': 3, 'sex': 1")


def test_categorical_covariates():
    site = pd.Categorical(list("bbaabbac"), categories=list("bacz"))
    cohort = make(small_frame(site=site, stage=[1, 2, 3, 1] * 2), covariates=["site", "stage"], categorical=["stage"])
    assert cohort._records.encoding.names == ["site[a]", "site[c]", "stage[2]", "stage[3]"]
    assert noticed(cohort, "unused levels, which get no term: 'z'") and noticed(cohort, "do not overlap")
    assert "numeric but holds 'unknown' in row 3" in refused(with_cell("age", 3, "unknown"), covariates=["age"])
    assert "differ only in case" in refused(small_frame(sex=list("MmFFMMFF")), covariates=["sex"])
    for slip in ("M.", "\N{FULLWIDTH LATIN CAPITAL LETTER M}"):
        assert "look alike" in " ".join(make(small_frame(sex=[slip, *"MFFMMFF"]), covariates=["sex"]).notices)


def test_covariates_may_differ_by_event(cohort):
    by_event = {"intermediate": ["x1"], "terminal": "x2 * x3"}
    table = bs.npmle(bs.Cohort(cohort.to_frame(), **SIMULATED, covariates=by_event), bootstrap=0).coefficients()
    assert table.query("arm == 0").groupby("event")["term"].agg(list).to_dict() == {
        "confounder": ["intermediate"],
        "intermediate": ["x1", "confounder"],
        "terminal": ["x2", "x3", "x2:x3", "confounder", "intermediate"],
    }


def test_constant_and_collinear_covariates_are_named(cohort):
    frame = cohort.to_frame().assign(total=lambda f: f["x1"] + 2 * f["x2"], centre=lambda f: f["x3"] * f["arm"])
    redundant = bs.Cohort(frame, **SIMULATED, covariates=["x1", "x2", "total", "centre"])
    assert noticed(redundant, "'total' is collinear with 'x1', 'x2'")
    assert noticed(redundant, "'arm = 0' the covariate 'centre' is constant")
    table = bs.npmle(redundant, bootstrap=0).coefficients()
    assert set(table.query("flag == 'not estimable'")["term"]) == {"total", "centre"}


def test_large_and_skewed_covariates_give_the_same_answer_as_rescaled(cohort):
    frame = cohort.to_frame().assign(cells=np.random.default_rng(0).lognormal(0, 1.5, len(cohort)))
    small, large = (
        bs.npmle(
            bs.Cohort(frame.assign(cells=frame["cells"] * unit + shift), **SIMULATED, covariates=["cells"]), bootstrap=0
        )
        for unit, shift in ((1, 0), (1e6, 2e9))
    )
    np.testing.assert_allclose(estimates(small.effects([5])), estimates(large.effects([5])), atol=1e-9)
    first, second = (fit.coefficients().query("term == 'cells'")["estimate"] for fit in (small, large))
    np.testing.assert_allclose(first, 1e6 * second, rtol=1e-6)


@pytest.mark.slow
def test_the_bayesian_fit_names_what_the_prior_decides():
    with pytest.warns(bs.DataWarning, match="prior decides them: .*l on r in the arm 'arm = 0'"):
        posterior = bs.fit(make(small_frame(r=[0, 0, 0, 0, 0, 1, 0, 0])), **QUICK)
    assert noticed(posterior.cohort, "'r' happens never") and noticed(posterior.cohort, "only once")
    assert np.isfinite(estimates(posterior.effects([5]))).all(axis=None)


def test_times_past_an_arms_follow_up_are_marked():
    fit = bs.npmle(make(small_frame()), bootstrap=0)
    with pytest.warns(bs.ExtrapolationWarning, match="followed only to 9"):
        table = fit.effects([9, 9.5]).summary("TE")
    assert table["extrapolated"].tolist() == [False, True]
    with pytest.raises(bs.OptionError, match="Check its unit"):
        fit.effects([3650])


def test_misspelt_names_get_suggestions_and_padded_headers_are_found():
    assert "Did you mean 'age'?" in refused(small_frame(), covariates=["agee"])
    same_events(make(small_frame().rename(columns=lambda name: f" {name.upper()} ")), make(small_frame()))
    with pytest.raises(bs.OptionError, match="Did you mean 'drop_event'"):
        make(small_frame(), after_end="drop_events")


def test_check_reports_every_problem_at_once_and_the_frame_is_never_modified():
    frame = with_cell("rt", 0, None).assign(d=[1, 2] * 4, age=["old", *range(7)], lt=-small_frame()["lt"])
    before = frame.copy(deep=True)
    result = bs.check(frame, **ROLES, covariates=["age", "weight"])
    assert not result.ok and len(result.problems) == 5
    pd.testing.assert_frame_equal(frame, before)
    clean = small_frame()
    cohort = make(clean, covariates=["age"])
    clean.loc[0, ["age", "end"]] = 99
    assert cohort.to_frame().loc[0, ["age", "terminal_time"]].tolist() == [30.5, 6]


def test_the_baseline_table_matches_scipy(cohort):
    from scipy import stats

    frame = cohort.to_frame().assign(age=np.random.default_rng(0).normal(50, 10, len(cohort)))
    result = bs.check(frame, **SIMULATED, covariates=["age", "x2"])
    table, (control, treated) = result.baseline(), (rows["age"] for _, rows in frame.groupby("arm"))
    assert table["p_value"][0] == pytest.approx(stats.ttest_ind(control, treated, equal_var=False).pvalue)
    assert table["p_value"][1] == pytest.approx(stats.chi2_contingency(pd.crosstab(frame["x2"], frame["arm"])).pvalue)
    assert table["standardised_difference"][0] == pytest.approx(
        (treated.mean() - control.mean()) / np.sqrt((treated.var() + control.var()) / 2)
    )
    outside = ~frame["age"].between(max(control.min(), treated.min()), min(control.max(), treated.max()))
    assert result.overlap()["outside_other_arm"][0] == outside.sum()


def test_formulas_give_the_columns_that_they_name_and_replay_on_new_rows(cohort):
    frame = cohort.to_frame().assign(**{"age (y)": np.random.default_rng(0).uniform(20, 70, len(cohort))})
    encoding = bs.Cohort(
        frame, **SIMULATED, covariates="log(`age (y)`) * x1 + bs(`age (y)`, df=4) + C(x2) + I(x3 > 0)"
    )._records.encoding
    assert len(encoding.names) == 9
    np.testing.assert_allclose(encoding.matrix[:, -1], np.log(frame["age (y)"]) * frame["x1"])
    np.testing.assert_allclose(encoding.encode(encoding.cleaned(frame[5:7])), encoding.matrix[5:7])
    natural = bs.Cohort(frame, **SIMULATED, covariates="cr(`age (y)`, df=3)")
    assert len(natural._records.encoding.names) == 3 and not natural.notices
    spline = natural._records.encoding
    np.testing.assert_allclose(spline.encode(spline.cleaned(frame[:2])), spline.matrix[:2])
    with pytest.raises(bs.OptionError, match="as a number"):
        bs.Cohort(frame, **SIMULATED, covariates="C(x2) + x1:I(x2 == 1)")
    with pytest.raises(bs.DataError, match="level that the cohort lacks"):
        encoding.cleaned(frame.assign(x2=7))


@pytest.mark.parametrize(
    "formula",
    [
        "age + open('{}', 'w')",
        "I(__import__('pathlib').Path('{}').touch())",
        "{{age.to_csv('{}')}}",
        "I([open('{}', 'w') for _ in age])",
        "bs(age, df=open('{}', 'w'))",
        "I((lambda: open('{}', 'w'))())",
        "I(`age` + open('{}', 'w'))",
    ],
)
def test_a_formula_never_runs_code(formula, tmp_path):
    with pytest.raises(bs.OptionError, match=r"not allowed|cannot be read"):
        make(small_frame(), covariates=formula.format(tmp_path / "marker"))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_absurd_requests_are_refused_at_once(cohort, posterior):
    frame = cohort.to_frame().assign(id=[f"p{i}" for i in range(len(cohort))], a=np.arange(len(cohort)) % 40)
    requests = [
        lambda: bs.Cohort(frame, **SIMULATED, covariates=["id"]),
        lambda: bs.Cohort(frame.assign(b=frame["a"][::-1].to_numpy()), **SIMULATED, covariates="C(a) * C(b)"),
        lambda: bs.Cohort(frame, **SIMULATED, covariates="poly(a, 100000)"),
        lambda: bs.Cohort(pd.DataFrame(index=range(limits.ROWS + 1)), **SIMULATED),
        lambda: bs.fit(cohort, pieces=10**6),
        lambda: bs.fit(cohort, draws=10**9),
        lambda: bs.npmle(cohort, bootstrap=10**9),
        lambda: posterior.effects(range(10**12)),
        lambda: posterior.paths(np.linspace(0, 10, 2000)),
    ]
    for request in requests:
        with pytest.raises(bs.SemicompError, match=r"limit|from \d+ to|up to"):
            request()
