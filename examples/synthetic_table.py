"""
Can I have more rows like these?
================================

Synthetic patients follow the table's curves and clusters, and keep its rounding and range.
They are not anonymous: the synthesizer gives no privacy guarantee.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from skcopula import CopulaSynthesizer

columns = {"age": "age", "bmi": "BMI", "s3": "HDL", "s4": "cholesterol / HDL"}
real = (
    load_diabetes(as_frame=True, scaled=False)
    .data[list(columns)]
    .rename(columns=columns)
)

synthesizer = CopulaSynthesizer(random_state=0).fit(real)
tables = {
    "real": real,
    "synthetic": synthesizer.sample(len(real)),
    "synthetic, with a BMI of 32 or more": synthesizer.sample(
        len(real), within={"BMI": (32, None)}
    ),
}
print(tables["synthetic"].head())

_, axes = plt.subplots(
    1, 3, figsize=(11, 3.6), sharex=True, sharey=True, layout="constrained"
)
for ax, (title, table) in zip(axes, tables.items(), strict=True):
    print(f"{title}: median HDL {table['HDL'].median():.0f}")
    ax.scatter(table["HDL"], table["cholesterol / HDL"], s=10, alpha=0.5)
    ax.set(title=title, xlabel="HDL")
axes[0].set_ylabel("cholesterol / HDL")
plt.show()
