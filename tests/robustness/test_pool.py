"""The pool against sums over a grid, in a made-up problem whose likelihood of alpha and whose curves are known."""

import numpy as np
import pytest
from scipy import special, stats

import bayes_semicomp as bs
from bayes_semicomp.frailty import law_of
from bayes_semicomp.priors.settings import density_of
from bayes_semicomp.priors.spike import zero_of
from bayes_semicomp.robustness.ladder import WIDE, Rung, pooled, rungs_around
from bayes_semicomp.robustness.pool import Unanswerable

EDGES = np.linspace(0, 3, 401)
GRID = np.r_[0, (EDGES[1:] + EDGES[:-1]) / 2]
LIKELIHOODS = {"flat": ((0.6, 0.6), 0.5), "sharp": ((0.6, 0.6), 0.05), "apart": ((0.3, 1.1), 0.08)}
LEVEL = {"level": ((0.6, 0.6), 20)}


def law(scale, shared=False):
    return law_of(bs.Frailty(scale=scale, shared=shared), 2)


def log_likelihood(name, alphas):
    """Normal in the root of 1 + alpha^2, and so level at 0, as a real one is."""
    centre, sd = (LIKELIHOODS | LEVEL)[name]
    scaled = (np.hypot(1, alphas) - np.hypot(1, centre)) / (sd * np.mean(centre) / np.hypot(1, np.mean(centre)))
    return stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(scaled)


def masses(scale):
    if isinstance(scale, float):
        return 1.0 * (np.arange(len(GRID)) == np.abs(GRID - scale).argmin())
    return np.r_[zero_of(scale), np.exp(density_of(scale).log_density(GRID[1:])) * np.diff(EDGES)]


def exact_draws(name, of, count, rng):
    """(draw, arm) alphas, and two curves whose difference moves with alpha, has a skew, and narrows."""
    prior = np.diag(masses(of.scales[0])) if of.shared else np.outer(*map(masses, of.scales))
    points = np.stack(np.meshgrid(GRID, GRID, indexing="ij"), axis=-1)[prior > 0]
    chances = special.softmax(np.log(prior[prior > 0]) + log_likelihood(name, points))
    alphas = rng.choice(points, count, p=chances) if of.free else np.tile(of.scales, (count, 1))
    sd = min((LIKELIHOODS | LEVEL)[name][1], 1) / 20
    root = np.hypot(1, alphas)
    base = 0.4 + sd * rng.normal(size=count)
    effect = (
        0.1 / root.mean(axis=1)
        + 0.02 * np.diff(root)[:, 0]
        + sd * (rng.gamma(20, size=count) - 20) / 20**0.5 / root[:, 0] ** 0.5
    )
    return alphas, np.c_[base, base + effect]


def rung(name, of, count, rng):
    alphas, curves = exact_draws(name, of, count, rng)
    return Rung(of, alphas, curves[:, None, :, None])


def pool_of(name, seed, shared=False):
    rng = np.random.default_rng(seed)
    anchor = rung(name, law(WIDE, shared), 4000, rng)
    scales = rungs_around(anchor, 2.0)
    return pooled(
        [anchor, *(rung(name, law(scale, shared), 1200, rng) for scale in scales)],
        anchor,
        lambda values: np.diff(values[:, 0], axis=1),
    )


@pytest.fixture(scope="module")
def pools():
    return {name: pool_of(name, 0) for name in LIKELIHOODS}


def check(pool, name, of):
    answer = pool.answer(of)
    found = np.diff(answer.values[:, 0, :, 0])[:, 0]
    expected = np.diff(exact_draws(name, of, 100_000, np.random.default_rng(1))[1])[:, 0]
    assert abs(found.mean() - expected.mean()) < 3.5 * expected.std() / np.sqrt(answer.worth)
    np.testing.assert_allclose(
        *(np.quantile(one, [0.025, 0.975]) for one in (found, expected)), atol=0.3 * expected.std()
    )
    return answer


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize(
    "scale",
    [0, 0.25, 0.8, 1.3, 2, bs.HalfNormal(0.4), bs.Gamma(2, 2), bs.LogNormal(median=1.0, sigma=0.3), bs.SpikeAndSlab()],
    ids=str,
)
def test_it_answers_as_the_exact_posterior_does(pools, name, scale):
    check(pools[name], name, law(scale))


@pytest.mark.parametrize(
    "of",
    [
        law(bs.LogNormal(median=0.8, sigma=0.02)),
        law((0.5, bs.HalfNormal(1))),
        law((0.4, 0.9)),
        law(bs.HalfNormal(0.5), shared=True),
    ],
    ids=lambda of: of.describe_scale(),
)
def test_narrow_priors_and_arms_apart_or_together(pools, of):
    check(pools["flat"], "flat", of)


def test_the_chance_of_no_frailty_and_the_likelihood_along_alpha(pools):
    of = law(bs.SpikeAndSlab(), shared=True)
    expected = (exact_draws("flat", of, 100_000, np.random.default_rng(1))[0] == 0).mean()
    assert (check(pools["flat"], "flat", of).alphas == 0).mean() == pytest.approx(expected, abs=0.05)
    values = np.linspace(0, 2, 41)
    exact = np.exp(log_likelihood("flat", np.c_[values, values]))
    np.testing.assert_allclose(pools["flat"].likelihood(values), exact / exact.max(), atol=0.2)
    assert set(values[pools["sharp"].likelihood(values) > 0.05].round(2)) <= {0.45, 0.5, 0.55, 0.6, 0.65, 0.7}
    assert pools["apart"].likelihood(values).max() < 0.05


@pytest.mark.parametrize(
    ("name", "scale", "words"),
    [
        ("flat", 4.5, "reach only"),
        ("sharp", (0, 2), "too few"),
        ("sharp", bs.LogNormal(median=1.5, sigma=0.02), "edge|none of its draws"),
        ("sharp", bs.HalfNormal(0.02), "edge|none of its draws"),
    ],
)
def test_it_does_not_guess(pools, name, scale, words):
    with pytest.raises(Unanswerable, match=words):
        pools[name].answer(law(scale))


def test_one_alpha_for_all_arms_says_nothing_of_two():
    pool = pool_of("flat", 0, shared=True)
    check(pool, "flat", law(bs.HalfNormal(0.3), shared=True))
    for of in (law(bs.HalfNormal(0.3)), law((0.2, 0.9))):
        with pytest.raises(Unanswerable):
            pool.answer(of)


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_over_pools():
    laws = [law(0.3), law(bs.HalfNormal(0.3))]
    answers = [[pool.answer(of) for of in laws] for pool in (pool_of("flat", seed) for seed in range(12))]
    for same in zip(*answers, strict=True):
        effects = np.array([np.diff(answer.values[:, 0, :, 0])[:, 0] for answer in same])
        claimed = np.mean(effects.std(axis=1) / np.sqrt([answer.worth for answer in same]))
        assert 0.5 < effects.mean(axis=1).std(ddof=1) / claimed < 1.6


def test_a_level_likelihood_is_unknown_past_the_draws_and_not_contradicted():
    ratios = pool_of("level", 0).likelihood(np.array([0, 1, 2, 4]))
    assert (ratios[:3] > 0.3).all() and np.isnan(ratios[3])
