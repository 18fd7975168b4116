"""Slow work shows the time that is left, and quick or silenced work shows nothing."""

import numpy as np
import pytest

import bayes_semicomp as bs
from bayes_semicomp import progress
from bayes_semicomp.tasks import on_threads, run_tasks


@pytest.fixture
def terminal(monkeypatch):
    """Bars can be drawn, and every piece of work counts as slow."""
    monkeypatch.setattr(progress, "can_show_bars", lambda: True)
    monkeypatch.setattr(progress, "_PATIENCE", 0)


def test_a_bar_has_its_title_and_the_time_left(terminal, capsys):
    assert on_threads(abs, [-1, -2, -3], "Sizes") == [1, 2, 3]
    shown = capsys.readouterr().err
    assert "Sizes" in shown and "0/3 [00:00<" in shown


def test_quick_work_shows_no_bar(terminal, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 3600)
    on_threads(abs, [-1], "Sizes")
    assert not capsys.readouterr().err


def test_a_log_gets_no_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    on_threads(abs, [-1], "Sizes")
    assert not capsys.readouterr().err


@pytest.mark.parametrize("title", ["Outer", None])
def test_the_work_within_tasks_shows_no_bar_of_its_own(title, terminal, capsys):
    list(run_tasks(lambda task: on_threads(abs, [task], "Inner"), [1, 2], workers=1, progress=title))
    shown = capsys.readouterr().err
    assert "Inner" not in shown and ("Outer" in shown) == (title is not None)


def test_a_failure_leaves_room_for_the_next_bar(terminal, capsys):
    with pytest.raises(ZeroDivisionError):
        on_threads(lambda number: 1 / number, [1, 0, 2], "First")
    on_threads(abs, [1], "Second")
    assert "Second" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_semicomp.FitWarning")
def test_the_effects_show_progress_and_a_silenced_fit_does_not(terminal, capsys):
    fit = bs.fit(bs.simulate("paper", 200, seed=1), pieces=4, chains=1, draws=100, tune=50, seed=1, progress=False)
    assert "%|" not in capsys.readouterr().err
    fit.effects(np.array([2.0]))
    assert "Effects" in capsys.readouterr().err
