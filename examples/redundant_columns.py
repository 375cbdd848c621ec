"""
Which of my columns say the same thing?
=======================================

Thirty measurements of tumours fall into a few groups. One column of each stands for the
rest, and keeps its name and its units.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from skcopula import CopulaAgglomeration, plot

X = load_breast_cancer(as_frame=True).data
groups = CopulaAgglomeration(n_clusters=6).fit(X)
for label, kept in enumerate(groups.get_feature_names_out()):
    print(f"{kept} stands for {(groups.labels_ == label).sum()} columns")

plot.DendrogramDisplay.from_estimator(groups)
plt.show()
