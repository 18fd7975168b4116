"""Dates in every spelling and from every source give the same durations."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort_of, notices, refusal, registry, same_events

import bayes_semicomp as bs

FRAME = registry()
CLEAN = cohort_of(FRAME)
COLUMNS = ["day0", "rel_day", "os_day"]
START = pd.Timestamp("2012-01-01") + pd.to_timedelta(np.random.default_rng(0).integers(1500, size=200), "D")
DATES = FRAME.assign(day0=START, **{name: START + pd.to_timedelta(FRAME[name], "D") for name in COLUMNS[1:]})


def written(how, columns=COLUMNS):
    return DATES.assign(**{name: how(DATES[name]) for name in columns})


def serial(epoch, unit="D"):
    return lambda dates: (dates - pd.Timestamp(epoch)) / pd.Timedelta(1, unit)


@pytest.mark.parametrize(
    "form",
    [
        *("%d-%b-%y", "%d%b%y", "%d%b%Y:%H:%M:%S", "%Y%m%d", "%Y%m%dT%H%M%S", "%B %d, %Y", "%d. %B %Y", "%Y/%m/%d"),
        *("%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S %Y", "%m/%d/%Y %I:%M %p", "%Y-%b-%d", "%Y年%m月%d日"),
    ],
)
def test_every_spelling_is_read(form):
    same_events(cohort_of(written(lambda dates: dates.dt.strftime(form).str.upper()), origin="day0"), CLEAN)


@pytest.mark.parametrize("source", ["csv", "parquet", "objects"])
def test_a_utc_offset_never_makes_a_fraction_of_a_day(source, tmp_path):
    frame = written(lambda dates: dates.dt.tz_localize("Europe/Paris"))
    if source == "objects":
        frame = frame.astype(dict.fromkeys(COLUMNS, object))
    else:
        getattr(frame, f"to_{source}")(tmp_path / f"data.{source}", index=False)
        frame = bs.read_table(tmp_path / f"data.{source}")
    same_events(cohort_of(frame, origin="day0"), CLEAN)


@pytest.mark.parametrize(
    "how",
    [
        *(serial("1899-12-30"), serial("1960-01-01"), serial("1970-01-01"), serial("1582-10-14", "s")),
        *(serial("1960-01-01", "ms"), lambda dates: dates.dt.strftime("%Y%m%d").astype(int)),
    ],
    ids=["excel", "sas", "r", "spss", "stata", "compact"],
)
def test_serial_dates_are_noticed_without_an_origin_and_read_with_one(how):
    frame = written(lambda dates: how(dates.astype("datetime64[s]")))
    same_events(cohort_of(frame, origin="day0"), CLEAN)
    check = bs.check(frame, treatment="arm", intermediate=("rel_day", "rel"), terminal=("os_day", "dead"))
    assert "look like serial dates" in notices(check)


def test_serial_dates_beside_real_ones_are_read_only_if_their_epoch_is_certain():
    same_events(cohort_of(written(serial("1899-12-30"), ["rel_day"]), origin="day0"), CLEAN)
    for columns in (["rel_day"], ["day0"]):
        assert "not a date" in refusal(cohort_of, written(serial("1960-01-01"), columns), origin="day0")


@pytest.mark.parametrize(
    "how",
    [
        lambda dates: dates.dt.year + dates.dt.day_of_year / 366,
        lambda dates: (dates - pd.DateOffset(years=11)).dt.strftime("%y%m%d").astype(int),
        lambda dates: dates.dt.strftime("%b-%y"),
        lambda dates: dates.dt.strftime("%b %Y"),
        lambda dates: dates.dt.strftime("%Y-%m"),
        lambda dates: dates.dt.strftime("%Y-%m-%d or later"),
    ],
)
def test_what_is_not_a_whole_date_is_refused(how):
    assert "not a date" in refusal(cohort_of, written(how), origin="day0")


def test_durations_beside_a_serial_origin_are_refused():
    assert "before the origin" in refusal(cohort_of, FRAME.assign(day0=20_000), origin="day0")


@pytest.mark.parametrize("placeholder", ["2099-12-31", "9999-12-31"])
@pytest.mark.parametrize("share", [0.02, 0.6])
def test_a_placeholder_date_is_refused_at_any_share(placeholder, share):
    frame = written(lambda dates: dates.astype(str))
    frame["os_day"] = frame["os_day"].mask(frame["id"] <= 200 * share, placeholder)
    assert f"missing_codes={{'os_day': ['{placeholder}']}}" in refusal(cohort_of, frame, origin="day0")


def test_serial_dates_from_two_epochs_are_noticed():
    frame = written(serial("1899-12-30")).assign(day0=serial("1960-01-01")(DATES["day0"]))
    assert "another epoch" in notices(cohort_of(frame, origin="day0"))


def test_arrows_dates_are_read():
    same_events(cohort_of(DATES.astype(dict.fromkeys(COLUMNS, "date32[pyarrow]")), origin="day0"), CLEAN)
