"""
The correlation is zero; are the columns unrelated?
===================================================

The use of electricity is high on cold days and on hot ones. Rank correlations miss that.
Schweizer and Wolff's σ does not, and a glued copula models it.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcopula import GluedCopula, inference, measures, plot

rng = np.random.default_rng(0)
temperature = rng.normal(16, 7, size=500)
demand = 30 + abs(temperature - 16) + rng.normal(0, 2, size=500)
X = pd.DataFrame({"temperature": temperature, "demand": demand})

test = inference.independence_test(X, n_resamples=199, random_state=0)
print(
    f"Spearman's ρ {measures.spearman_rho(X):.2f}, σ {measures.schweizer_wolff(X):.2f}"
)
print(f"Independence is rejected, with p = {test.pvalue}")

turn = GluedCopula().fit(X).cuts_[0]
print(f"The dependence turns at {np.quantile(temperature, turn):.1f} degrees")

plot.DependenceDisplay.from_data(X, quantiles=[0.1, 0.5, 0.9], copula=GluedCopula())
plt.show()
