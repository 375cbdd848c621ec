"""
What can it do?
===============

Pick a copula family, cluster rows and cluster columns, on the wine data.
"""

import numpy as np
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale

from skcopula import (
    ClaytonCopula,
    CopulaAgglomeration,
    CopulaMixture,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    StudentCopula,
)

wine = load_wine()
X, names = wine.data, np.array(wine.feature_names)

print("1. Which copula ties alcohol to proline?")
print("   Mean log-density of held-out rows; 0 is independence, higher is better.\n")
pair = X[:, np.isin(names, ["alcohol", "proline"])]
search = GridSearchCV(
    Pipeline([("copula", ClaytonCopula())]),
    [
        {"copula": [ClaytonCopula(), GumbelCopula()], "copula__rotation": [0, 180]},
        {"copula": [FrankCopula(), GaussianCopula(), StudentCopula(df=4)]},
    ],
    cv=KFold(5, shuffle=True, random_state=0),
).fit(pair)
results = search.cv_results_
for index in np.argsort(results["rank_test_score"]):
    params = results["params"][index]
    name = type(params["copula"]).__name__
    name += " rotated by 180" if params.get("copula__rotation") else ""
    print(f"   {results['mean_test_score'][index]:6.3f}  {name}")
print(
    f"\n   The winner has Kendall's tau {search.best_estimator_[-1].kendall_tau():.2f}."
)

print("\n2. Do the 178 wines fall into their three cultivars, without seeing them?")
print("   Adjusted Rand index; 0 is chance, 1 is perfect.\n")
mixture = CopulaMixture(n_components=3, random_state=0)
peer = GaussianMixture(n_components=3, n_init=10, random_state=0)
for model, table in [(mixture, X), (peer, scale(X))]:
    index = adjusted_rand_score(wine.target, model.fit_predict(table))
    print(f"   {index:6.3f}  {type(model).__name__}")
print()
for label, component in enumerate(mixture.components_):
    alcohol, proline = component.margins_[0].median(), component.margins_[-1].median()
    print(
        f"   cluster {label}: {mixture.weights_[label]:.0%} of the wines, "
        f"median alcohol {alcohol:.1f}, median proline {proline:.0f}"
    )

print("\n3. Which of the 13 measurements say the same thing?\n")
groups = CopulaAgglomeration(n_clusters=4).fit(X)
for label, kept in enumerate(groups.get_feature_names_out(names)):
    others = [name for name in names[groups.labels_ == label] if name != kept]
    print(f"   keep {kept}" + (f", in place of {', '.join(others)}" if others else ""))
