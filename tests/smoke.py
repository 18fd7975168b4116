"""What ``make check-install`` runs in each fresh environment, after the demo: the calls that old libraries broke."""

import matplotlib.pyplot as plt

import bayes_semicomp as bs

if __name__ == "__main__":
    posterior = bs.load("out/demo/fit.nc")
    posterior.save("again.nc")
    effects = bs.load("again.nc").effects([365], draws=40)
    assert effects.summary().equals(posterior.effects([365], draws=40).summary())
    figure, axes = plt.subplots(1, 3)
    assert effects.plot(axes=axes) is figure
    assert len(bs.npmle(posterior.cohort, bootstrap=4, workers=2).coefficients())
    assert posterior.loo().elpd < 0
