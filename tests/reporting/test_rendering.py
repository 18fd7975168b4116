"""Figures drawn by a second process are those that this one would draw."""

import io
import os

import matplotlib.pyplot as plt
import numpy as np
import pytest

from bayes_semicomp.reporting.rendering import render_here, second_process


@pytest.fixture
def small_images():
    """Here the images keep their size."""


def figure():
    made, ax = plt.subplots(layout="constrained")
    ax.plot([0, 1, 3], label="risk")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}%")
    return made


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_the_image_is_that_of_savefig():
    figure().savefig(saved := io.BytesIO(), dpi=130)
    images = (render_here(figure())(), saved.getvalue())
    np.testing.assert_array_equal(*(plt.imread(io.BytesIO(image)) for image in images))


@pytest.mark.slow
def test_a_second_process_draws_the_same_and_its_death_loses_nothing():
    expected = render_here(figure())()
    (fatal := figure()).stowaway = Fatal()
    with second_process() as render:
        assert [render(each)() for each in (figure(), fatal, figure())] == [expected] * 3
