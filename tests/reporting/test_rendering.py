"""A report's images are the figures as matplotlib would save them."""

import io

import matplotlib.pyplot as plt
import numpy as np

from bayes_semicomp.reporting.page import as_png


def figure():
    made, ax = plt.subplots(layout="constrained")
    ax.plot([0, 1, 3], label="risk")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}%")
    return made


def test_the_image_is_that_of_savefig():
    figure().savefig(saved := io.BytesIO(), dpi=130)
    np.testing.assert_array_equal(*(plt.imread(io.BytesIO(image)) for image in (as_png(figure()), saved.getvalue())))
