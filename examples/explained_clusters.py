"""
What sets my clusters apart?
============================

Cluster a table with text, gaps and a typo as it is, and read the result in its own units.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

from skcopula import CopulaMixture, plot

wines = load_wine(as_frame=True).data
wines["shade"] = np.where(wines.pop("hue") > 0.85, "light", "dark")
wines = wines.mask(np.random.default_rng(0).random(wines.shape) < 0.05)
wines.loc[5, "alcohol"] = 142.0

mixture = CopulaMixture(3, random_state=0).fit(wines)
print(mixture.profile())
print("\nOutlying rows:", np.flatnonzero(mixture.outliers_).tolist())

plot.ClusterProfileDisplay.from_estimator(mixture)
plot.ClusterDisplay.from_estimator(mixture, wines, columns="auto")
plt.show()
