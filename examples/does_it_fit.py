"""
Does my copula fit?
===================

A Gaussian copula and the best of the default candidates, for two measurements of
tumours. The second has the better upper tail, but the test rejects both: to win a
selection is not yet to fit.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from skcopula import CopulaSelector, GaussianCopula, inference, plot

X = load_breast_cancer(as_frame=True).data[["mean radius", "mean concave points"]]
best = CopulaSelector().fit(X).best_estimator_
print(best.summary(), end="\n\n")

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, copula in zip(axes, [GaussianCopula().fit(X), best], strict=True):
    test = inference.gof_test(copula, X, n_resamples=199, random_state=0)
    verdict = f"{type(copula).__name__}: p = {test.pvalue:.3f}"
    print(verdict)
    plot.FitDisplay.from_estimator(copula, X, kind="tail", ax=ax)
    ax.set(title=verdict, ylabel="tail concentration")
plt.show()
