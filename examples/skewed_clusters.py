"""
Why not a Gaussian mixture?
===========================

Two simulated clusters are skewed, and tied together more in one tail than in the other.
Ellipses cut across them; copula components follow them. Given a file name, this
saves its figure there, which is how the README's picture is made.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats
from sklearn.metrics import accuracy_score
from sklearn.mixture import GaussianMixture

from skcopula import (
    ClaytonCopula,
    CopulaMixture,
    GaussianCopula,
    GumbelCopula,
    JointDistribution,
    plot,
)

truth = [
    JointDistribution(ClaytonCopula(3), [stats.gamma(2), stats.lognorm(0.6)]),
    JointDistribution(
        GumbelCopula(2.5), [stats.gamma(6), stats.lognorm(0.4, scale=1.2)]
    ),
]
parts = [pd.DataFrame(part.sample(600, seed)) for seed, part in enumerate(truth)]
X = pd.concat(parts, ignore_index=True).set_axis(
    ["first column", "second column"], axis=1
)
groups = [0] * 600 + [1] * 600

mixture = CopulaMixture(2, random_state=0)
labels = mixture.fit_predict(X)
ellipses = GaussianMixture(2, n_init=10, random_state=0).fit_predict(X)
if accuracy_score(labels, ellipses) < 0.5:  # number both sets of clusters alike
    ellipses = 1 - ellipses
# Started from its labels, this is scikit-learn's model in a form that can be drawn.
normal = CopulaMixture(2, copula=GaussianCopula(), margins="norm", init=ellipses).fit(X)
models = {"Gaussian mixture": normal, "Copula mixture": mixture}

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    hits = accuracy_score(groups, model.labels_)
    plot.ClusterDisplay.from_estimator(model, X, ax=ax)
    title = f"{name}: {max(hits, 1 - hits):.0%} of rows right"
    ax.set(title=title, xlim=(-1, 14), ylim=(-0.5, 5))
    ax.legend(loc="upper left")
print(mixture.summary())

if sys.argv[1:] and sys.argv[1].endswith(".png"):
    figure.savefig(sys.argv[1], dpi=100)
else:
    plt.show()
