import matplotlib
import matplotlib.pyplot as plt
import pytest
from helpers import EBMT, ebmt_frame

import bayes_semicomp as bs
from bayes_semicomp.tasks import quietly

matplotlib.use("agg")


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
