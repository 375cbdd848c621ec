"""
What were the missing values, and how sure can I be?
====================================================

A fifth of the cells of the wine table are hidden. Each is imputed from the rest of its row,
with an interval that should hold the true value nine times in ten.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

from skcopula import CopulaImputer

wine = load_wine(as_frame=True).data
hidden = np.random.default_rng(0).random(wine.shape) < 0.2
gaps = wine.mask(hidden)

imputer = CopulaImputer(random_state=0).set_output(transform="pandas")
filled = imputer.fit_transform(gaps)
lower, upper = imputer.predict_interval(gaps, level=0.9)
covered = ((lower <= wine) & (wine <= upper)).to_numpy()[hidden].mean()
print(f"The 90% intervals cover {covered:.0%} of the hidden cells")

_, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, name in zip(axes, ["flavanoids", "proline"], strict=True):
    true, guess, low, high = (
        table[name][gaps[name].isna()] for table in (wine, filled, lower, upper)
    )
    ax.vlines(true, low, high, color="lightsteelblue", label="90% interval")
    ax.plot(true, guess, "o", label="imputed")
    ax.axline((true.min(), true.min()), slope=1, color="grey", linewidth=1)
    ax.set(title=name, xlabel="true value", ylabel="imputed value")
axes[0].legend()
plt.show()
