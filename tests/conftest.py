import gc
import io
import os

import first_fit
import matplotlib
import matplotlib.pyplot as plt
import pytest
from helpers import EBMT, ebmt_frame
from matplotlib.backends.backend_agg import FigureCanvasAgg

import bayes_semicomp as bs
from bayes_semicomp.bayes.sampler.target import evaluate
from bayes_semicomp.compiling.kernels import awaits_compiling
from bayes_semicomp.identification.solver.forward import solve
from bayes_semicomp.likelihood.kernel import log_likelihood
from bayes_semicomp.reporting import rendering
from bayes_semicomp.tasks import quietly

matplotlib.use("agg")
gc.set_threshold(300_000)  # compiling makes millions of objects, and searching them for cycles is slow


def pytest_configure(config):
    """Before the workers start. Each has a core to itself, so BLAS's threads would only spin."""
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if all(map(awaits_compiling, (evaluate, log_likelihood, solve))):
            first_fit.fill_the_cache()


@pytest.fixture(autouse=True)
def small_images(monkeypatch):
    """A report's figures are all drawn, but as thumbnails and without fitting their margins."""

    def as_thumbnail(figure):
        figure.set_layout_engine("none")
        figure.set_dpi(20)
        FigureCanvasAgg(figure).print_png(buffer := io.BytesIO())
        return buffer.getvalue()

    monkeypatch.setattr(rendering, "as_png", as_thumbnail)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def cohort():
    return bs.simulate("strong", 400, frailty="normal", seed=1)


@pytest.fixture(scope="session")
def posterior(cohort):
    with quietly():
        return bs.fit(cohort, seed=1, progress=False)


@pytest.fixture(scope="session")
def effects(posterior):
    return posterior.effects(range(11), draws=2000)


@pytest.fixture(scope="session")
def bootstrap(cohort):
    return bs.npmle(cohort, bootstrap=200, seed=1)


@pytest.fixture(scope="session")
def ebmt():
    with quietly():
        return bs.Cohort(ebmt_frame(), **EBMT)
