"""A new random effect is one new piece: the PyMC model, the sampler, saving and sensitivity all follow."""

import numpy as np
import pytest
from helpers import QUICK
from scipy import sparse

import bayes_semicomp as bs
from bayes_semicomp.bayes.model import random_effect_kinds
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.model.random_effect import Cluster, Parameter, RandomEffect, Scale
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.bayes.sampler.packing import pack_joint
from bayes_semicomp.episodes.terms import Covariate

pytestmark = pytest.mark.slow
OF_COVARIATES = (random_effect_kinds.shrinkage, random_effect_kinds.covariate_pooling)


def common_slopes(structure, grid, priors):
    """The arms share each covariate's coefficient, which has a global and a local scale."""
    places = [place for place, term in enumerate(structure.terms) if isinstance(term, Covariate)]
    picking = sparse.eye_array(len(structure.terms), format="csc")[:, places]
    every = np.arange(len(places))
    return RandomEffect(
        name="common",
        target="scaled_coefficient",
        dims=("common_term",),
        scales=(
            Scale(Parameter("common_scale", ("common_group",), bs.HalfNormal(1)), 0 * every),
            Scale(Parameter("common_local", ("common_term",), bs.LogNormal(median=1, sigma=0.3)), every),
        ),
        basis=(sparse.vstack([picking, picking]),),
        clusters=(Cluster(every),),
        description="The arms share the covariates' effects",
        coords={"common_term": [structure.terms[place].key for place in places], "common_group": ["all"]},
    )


def proportional_baselines(structure, grid, priors):
    """A curve for each event that is added to every arm's baseline."""
    each = len(structure.baselines) * grid.count
    return RandomEffect(
        name="shape",
        target="log_hazard",
        dims=("shape_term",),
        scales=(Scale(Parameter("shape_scale", ("shape_group",), bs.HalfNormal(0.3)), np.zeros(each, dtype=int)),),
        basis=(sparse.vstack([sparse.eye_array(each)] * 2),),
        clusters=(Cluster(np.arange(each)),),
        description="A shape that the arms share",
        coords={"shape_term": list(range(each)), "shape_group": ["all"]},
    )


@pytest.fixture
def with_new_kinds(monkeypatch):
    kinds = (
        *(kind for kind in random_effect_kinds.KINDS if kind not in OF_COVARIATES),
        common_slopes,
        proportional_baselines,
    )
    monkeypatch.setattr(random_effect_kinds, "KINDS", kinds)


def test_the_tape_gives_the_density_and_the_gradient_of_the_pymc_model(cohort, with_new_kinds):
    model = HazardModel.of(cohort, "normal", 3, None, None, None, "duration").with_priors(None)
    values = np.abs(np.random.default_rng(0).normal(size=len(model.densities))) / 4 + 0.05
    found, gradient = density.log_density(values, pack_joint(model))
    built = bs.build_model(cohort, pieces=3, flexible="duration")
    named = model.unflatten(values)
    variables = [built[name] for name, variable in model.variables.items() if variable.densities]
    is_scale = np.arange(len(values)) >= model.variables["walk_scale"].first
    point = {built.rvs_to_values[variable].name: named[variable.name] for variable in variables}
    point = {name: np.log(value) if name.endswith("_log__") else value for name, value in point.items()}
    assert found == pytest.approx(built.compile_logp(jacobian=False, mode="FAST_COMPILE")(point))
    expected = built.compile_dlogp(variables, jacobian=False, mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(gradient * np.where(is_scale, values, 1), expected, rtol=1e-7, atol=1e-7)
    by_hand = named["common_deviation"] * named["common_scale"] * named["common_local"]
    is_covariate = [":x" in term for term in model.coords["term"]]
    np.testing.assert_allclose(named["scaled_coefficient"][is_covariate], np.tile(by_hand, 2))


def test_a_fit_with_new_random_effects_samples_saves_and_is_reweighted(cohort, with_new_kinds, tmp_path):
    fit = bs.fit(cohort, pieces=4, **QUICK)
    assert fit.diagnostics.divergences == 0
    assert fit.diagnostics.table["r_hat"].max() < 1.05
    by_arm = fit.coefficients().pivot(index=["event", "term"], columns="arm", values="estimate")
    shared = by_arm.index.get_level_values("term").str.startswith("x")
    assert ((by_arm[0] == by_arm[1]) == shared).all()
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").trace["posterior"].equals(fit.trace["posterior"])
    result = bs.sensitivity(fit, [5], scale_priors=[bs.HalfNormal(1)], loo=False, progress=False)
    assert result.scenarios["method"].tolist() == ["reference", "reweighted"]
    assert (result.power_scaling()[["common_prior", "shape_prior"]] > 0).all(axis=None)
