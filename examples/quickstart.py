"""
What can it do?
===============

Cluster a table as it was read, with its text and its empty cells. Then fill the gaps, draw
new rows, and find the copula of two columns.

The penguins were measured by Kristen Gorman and the Palmer Station LTER, and published
under CC0 by Horst, Hill and Gorman (2020), in the R package palmerpenguins.
"""

import sys
from pathlib import Path

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from skcopula import CopulaImputer, CopulaMixture, CopulaSelector, CopulaSynthesizer

penguins = pd.read_csv(Path(sys.argv[0]).with_name("penguins.csv"))
species = penguins.pop("species")

print("1. Three groups of penguins, and what sets them apart\n")
mixture = CopulaMixture(3, random_state=0).fit(penguins)
print(mixture.profile())

print("\nAgreement with the species, which it did not see (0 is chance, 1 is perfect):")
print(f"{adjusted_rand_score(species, mixture.labels_):.3f}  CopulaMixture")

print("\n2. The likeliest sex of five penguins whose sex was not recorded\n")
filled = CopulaImputer(random_state=0).fit_transform(penguins)
unknown = penguins["sex"].isna() & penguins["body_mass_g"].notna()
print(filled[unknown].tail().to_string())

print("\n3. Three made-up penguins of Dream island\n")
synthesizer = CopulaSynthesizer(random_state=0).fit(penguins)
print(synthesizer.sample(3, given={"island": "Dream"}).to_string())

print("\n4. The copula of flipper length and body mass, in the first group\n")
sizes = penguins.loc[mixture.labels_ == 0, ["flipper_length_mm", "body_mass_g"]]
print(CopulaSelector().fit(sizes).best_estimator_.summary())
