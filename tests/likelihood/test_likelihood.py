"""The compiled likelihood against algebra, adaptive quadrature and finite differences."""

import dataclasses

import numba
import numpy as np
import oracle
import pytest
from helpers import make, small_frame
from scipy import integrate, optimize, special, stats

import bayes_semicomp as bs
from bayes_semicomp.compiling.kernels import fast_log, kernel
from bayes_semicomp.compiling.linking import KernelCompiler
from bayes_semicomp.episodes.grids import Jumps, Pieces
from bayes_semicomp.episodes.structure import Structure
from bayes_semicomp.episodes.table import EpisodeTable
from bayes_semicomp.frailty import law_of
from bayes_semicomp.likelihood import layout
from bayes_semicomp.likelihood.frailty_factor import frailty_factor
from bayes_semicomp.likelihood.frailty_table import mixing_of
from bayes_semicomp.likelihood.packing import PackedLikelihood

# Rates before and after time 3.5, and hazard ratios, the same in both arms.
L, R, D = (0.2, 0.1), (0.3, 0.15), (0.05, 0.25)
R_ON_L, L_ON_R, L_ON_D, R_ON_D = 0.6, 0.5, 2.0, 3.0


def tiny(frame, frailty, **options):
    structure = Structure(make(frame, **options)._records)
    likelihood = PackedLikelihood.of(
        EpisodeTable.of(structure), Pieces(np.array([0, 3.5, 10]), structure.baselines, 2), frailty
    )
    return likelihood(np.log([L, R, D] * 2), np.log([R_ON_L, L_ON_R, L_ON_D, R_ON_D] * 2), np.empty(0))[0]


# Subject: (product of hazards at the events, total cumulative hazard, number of events).
BY_HAND = {
    # L at 1, R at 3, death at 6
    0: (
        L[0] * R[0] * L_ON_R * D[1] * L_ON_D * R_ON_D,
        L[0] + R[0] * (1 + 2 * L_ON_R) + D[0] * (1 + 2 * L_ON_D) + (0.5 * D[0] + 2.5 * D[1]) * L_ON_D * R_ON_D,
        3,
    ),
    # L, R and death all at 4: each event sees the ones before it, and no time is spent in between
    2: (L[1] * R[1] * L_ON_R * D[1] * L_ON_D * R_ON_D, sum(3.5 * h[0] + 0.5 * h[1] for h in (L, R, D)), 3),
    # censored at 9
    3: (1.0, sum(3.5 * h[0] + 5.5 * h[1] for h in (L, R, D)), 0),
    # R at 1, L at 3, death at 5
    5: (
        R[0] * L[0] * R_ON_L * D[1] * L_ON_D * R_ON_D,
        R[0] + L[0] * (1 + 2 * R_ON_L) + D[0] * (1 + 2 * R_ON_D) + (0.5 * D[0] + 1.5 * D[1]) * L_ON_D * R_ON_D,
        3,
    ),
}


def gamma_factor(events, hazard, shape=4):
    return (
        special.gammaln(shape + events)
        - special.gammaln(shape)
        + shape * np.log(shape)
        - (shape + events) * np.log(shape + hazard)
    )


def test_tiny_case_matches_algebra_without_frailty_and_with_gamma_frailty():
    plain, gamma = tiny(small_frame(), bs.Frailty("none")), tiny(small_frame(), bs.Frailty("gamma", scale=0.5))
    for subject, (product, hazard, events) in BY_HAND.items():
        assert plain[subject] == pytest.approx(np.log(product) - hazard, abs=1e-11)
        assert gamma[subject] == pytest.approx(np.log(product) + gamma_factor(events, hazard), abs=1e-7)


def test_delayed_entry_conditions_the_frailty_on_the_history_before_it():
    frame = small_frame(entry=[2, 0, 0, 3, 0, 0, 0, 0])
    plain = tiny(frame, bs.Frailty("none"), entry="entry")
    gamma = tiny(frame, bs.Frailty("gamma", scale=0.5), entry="entry")
    earlier = {0: (L[0], L[0] + R[0] * (1 + L_ON_R) + D[0] * (1 + L_ON_D), 1), 3: (1.0, 3 * (L[0] + R[0] + D[0]), 0)}
    for subject, (product_before, hazard_before, events_before) in earlier.items():
        product, hazard, events = BY_HAND[subject]
        assert plain[subject] == pytest.approx(np.log(product / product_before) - hazard + hazard_before, abs=1e-11)
        ratio = gamma_factor(events, hazard) - gamma_factor(events_before, hazard_before)
        assert gamma[subject] == pytest.approx(np.log(product / product_before) + ratio, abs=1e-7)


as_kernel = kernel(frailty_factor.py_func)


def log_factors(family, alpha, loading, pull, hazard):
    """Events with one loading share a channel, as they do in a packed likelihood."""
    distinct = np.unique(loading)
    by_channel = np.array([hazard[loading == value].sum(axis=0) for value in distinct])
    return as_kernel(mixing_of(family, 0.5, distinct, pull), alpha, pull, by_channel, np.empty(len(pull)))


def by_adaptive_quadrature(family, alpha, loading, pull, hazard):
    density = stats.norm(0, alpha) if family == layout.NORMAL else stats.loggamma(alpha**-2, loc=2 * np.log(alpha))
    grid = np.linspace(-250 if family == layout.GAMMA and alpha > 0.5 else -40 * alpha, 16 * alpha, 400_001)
    with np.errstate(over="ignore"):
        logs = density.logpdf(grid) + pull * grid - hazard @ np.exp(np.outer(loading, grid).clip(max=600))
    return logs.max() + np.log(integrate.simpson(np.exp(logs - logs.max()), x=grid))


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.01, 0.3, 1.0, 2.0, 3.0])
@pytest.mark.parametrize("loading", [(1, 1, 1), (0.5, 1, -1)])
@pytest.mark.parametrize("family", [layout.NORMAL, layout.GAMMA])
def test_frailty_is_integrated_out_to_one_in_a_million(family, loading, alpha):
    rng, loading = np.random.default_rng(0), np.array(loading, float)
    # Enough subjects to use the table where loadings are equal, with cumulative hazards far outside it too.
    hazard = np.geomspace(1e-7, 150, 100) * rng.dirichlet(np.ones(3), 100).T
    hazard[:, 0] = 0
    pull = rng.integers(2, size=(100, 3)) @ loading
    pull[[0, 99]] = loading.clip(0).sum(), 0
    found = log_factors(family, alpha, loading, pull, hazard)
    for i in [0, 11, 40, 52, 63, 74, 81, 88, 92, 99]:
        assert found[i] == pytest.approx(
            by_adaptive_quadrature(family, alpha, loading, pull[i], hazard[:, i]), abs=1e-6
        )


def test_laplace_factor_matches_its_definition():
    alpha, events, hazard = 1.2, 2.0, 0.7
    mode = optimize.brentq(lambda b: alpha * (events - hazard * np.exp(alpha * b)) - b, -9, 9)
    tilted = hazard * np.exp(alpha * mode)
    expected = alpha * events * mode - tilted - mode**2 / 2 - 0.5 * np.log(1 + alpha**2 * tilted)
    found = log_factors(layout.NORMAL_LAPLACE, alpha, np.ones(3), np.array([events]), np.full((3, 1), hazard / 3))
    assert found[0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("frailty", "features", "laplace"),
    [
        (bs.Frailty("none"), {}, False),
        (bs.Frailty(), {}, False),
        (bs.Frailty(loadings={"terminal": -0.7}), {}, True),
        (bs.Frailty("gamma", shared=True), {"cuts": (1,), "since": (-1,), "after": ((0.2, 0.1),) * 2}, False),
        (bs.Frailty("gamma", loadings={"confounder": 0, "terminal": -1}), {}, False),
        (bs.Frailty("two_point", prevalence=0.2), {"visits": (1, 3), "levels": 3}, False),
    ],
)
@pytest.mark.parametrize("steps", [False, True])
def test_gradient_matches_finite_differences(frailty, features, laplace, steps):
    rng, truth = np.random.default_rng(1), dataclasses.replace(oracle.Truth(), **features)
    structure = Structure(oracle.observe(truth, 300, seed=1, delayed=True)._records, oracle.semi_markov_of(truth))
    table = EpisodeTable.of(structure)
    grid = Jumps.of(table) if steps else Pieces(np.array([0, 1, 2.5, 6]), structure.baselines, 2)
    likelihood, weight = (
        PackedLikelihood.of(table, grid, frailty, laplace=laplace),
        rng.integers(3, size=len(structure.records)),
    )
    point = [rng.normal(-5 if steps else -2, 0.3, len(grid.widths)), rng.normal(0, 0.3, 2 * len(structure.terms))]
    point.append(rng.uniform(0.5, 1.5, len(law_of(frailty, 2).free)))
    for part, gradient in enumerate(likelihood(*point, weight)[1:]):
        for _ in range(3):
            step = 1e-5 * rng.standard_normal(len(gradient))
            up, down = (
                likelihood(*[p + sign * step if i == part else p for i, p in enumerate(point)])[0] for sign in (1, -1)
            )
            assert gradient @ step == pytest.approx(weight @ (up - down) / 2, rel=1e-5, abs=1e-10)


def test_splitting_a_piece_in_two_changes_nothing(cohort):
    table, rng = EpisodeTable.of(Structure(cohort._records)), np.random.default_rng(2)
    rates, coefficient = rng.normal(-2, 0.5, (6, 2)), rng.normal(0, 0.3, 2 * len(table.structure.terms))
    whole, split = (
        PackedLikelihood.of(table, Pieces(np.array(edges), table.structure.baselines, 2), bs.Frailty())(
            rates[:, pieces], coefficient, [0.7, 1.1]
        )[0]
        for edges, pieces in (([0, 4.0, 15], [0, 1]), ([0, 1.3, 4, 9, 15], [0, 0, 1, 1]))
    )
    np.testing.assert_allclose(whole, split, atol=1e-9)


def test_absurd_parameters_never_look_like_a_good_fit(cohort):
    table, rng = EpisodeTable.of(Structure(cohort._records)), np.random.default_rng(3)
    likelihood = PackedLikelihood.of(table, Pieces(np.linspace(0, 15, 31), table.structure.baselines, 2), bs.Frailty())
    terms = 2 * len(table.structure.terms)
    ordinary = likelihood(np.full(180, -2.5), np.zeros(terms), [1, 1])[0].sum()
    for _ in range(200):
        assert (
            not likelihood(rng.normal(0, 40, 180), rng.normal(0, 30, terms), rng.uniform(0, 12, 2))[0].sum() > ordinary
        )


def test_the_vectorised_logarithm_is_exact_to_rounding():
    values = np.exp(np.r_[np.random.default_rng(0).uniform(-690, 700, 2000), np.linspace(-1, 1, 2001)])
    found = numba.njit(pipeline_class=KernelCompiler)(lambda xs: np.array([fast_log(x) for x in xs]))(values)
    np.testing.assert_allclose(found, np.log(values), rtol=2e-15, atol=1e-16)


@pytest.mark.parametrize("family", [layout.NORMAL, layout.GAMMA])
def test_the_table_and_the_closed_form_agree_with_the_lattice_at_any_scale(family):
    rng = np.random.default_rng(0)
    for alpha in np.geomspace(1e-3, 3.9, 40):
        loading = 1.0 if family == layout.GAMMA else rng.choice([-1.0, 0.5, 1.0])
        load, hazard = loading * rng.integers(6, size=200), np.exp(rng.uniform(-18, 4, 200))
        results = []
        for channels in (1, 2):  # an idle second channel makes it use the lattice
            slots, by_alpha = np.array([hazard, 0 * hazard][:channels]), np.empty(200)
            value = as_kernel(mixing_of(family, 0.5, np.full(channels, loading), load), alpha, load, slots, by_alpha)
            results.append([value, by_alpha, slots[0] * hazard])
        quick, lattice = results
        np.testing.assert_allclose(quick[0], lattice[0], atol=1e-6)
        np.testing.assert_allclose(quick[1:], lattice[1:], atol=1e-5, rtol=1e-5)  # a quintic's slope is less exact
