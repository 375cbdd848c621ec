"""
Which rows are wrong, and in which cell?
========================================

Three flowers get a value that is common in the table, but not in their species. No column
shows them by itself. The detector flags the rows and points to the cells.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_iris

from skcopula import CopulaOutlierDetector

iris = load_iris(as_frame=True)
table = iris.data.assign(species=iris.target_names[iris.target])
table.loc[10, "petal width (cm)"] = 1.5
table.loc[70, "sepal width (cm)"] = 4.2
table.loc[120, "petal length (cm)"] = 1.6

detector = CopulaOutlierDetector(random_state=0).fit(table)
scores = detector.score_samples(table)
worst = scores.argsort()[:8]
pvalues = detector.cell_pvalues(table.loc[worst])
for row, own in zip(worst, pvalues, strict=True):
    if scores[row] < detector.offset_:
        print(f"Row {row}: check {table.columns[own.argmin()]}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(scores, ".")
left.axhline(detector.offset_, color="firebrick", label="threshold")
left.set(xlabel="row", ylabel="log-likelihood")
left.legend()
image = right.imshow(-np.log10(pvalues.clip(1e-12)), cmap="Reds", aspect="auto")
right.set_xticks(range(5), table.columns.str.removesuffix(" (cm)"), rotation=20)
right.set_yticks(range(8), worst)
right.set_ylabel("the rows of lowest score")
figure.colorbar(image, label="−log₁₀ p, up to 12")
plt.show()
