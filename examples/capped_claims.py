"""
What if my losses were capped?
==============================

A policy limit hides how large the largest losses were. Taken at face value, the capped
amounts thin the fitted tail. Marked as censored, they give it back.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skcopula import GumbelCopula, JointDistribution

loss, expense = stats.lomax(2, scale=30_000), stats.lognorm(1, scale=5_000)
truth = JointDistribution(GumbelCopula(1.5), [loss, expense])
claims, limits = truth.sample(3000, random_state=0), [60_000, np.inf]
recorded, capped = claims.clip(max=limits), claims > limits

fits = {"at face value": None, "as censored": capped}
models = {
    name: JointDistribution(GumbelCopula(), ["lomax", "lognorm"]).fit(
        recorded, censoring=censoring
    )
    for name, censoring in fits.items()
} | {"true": truth}

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.loglog(*recorded.T, ".", markersize=3, color="grey")
left.set(xlabel="recorded loss", ylabel="expense", xlim=(100, None))
amounts = np.geomspace(5_000, 300_000, 50)
for name, model in models.items():
    print(f"P(loss > 200,000), {name}: {model.sf([[200_000, 0]])[0]:.2%}")
    chances = model.sf(np.column_stack([amounts, np.zeros(50)]))
    right.loglog(amounts, chances, "k--" if model is truth else "-", label=name)
right.axvline(limits[0], color="grey", linewidth=1, label="policy limit")
right.set(xlabel="loss", ylabel="probability of a larger loss")
right.legend()
plt.show()
