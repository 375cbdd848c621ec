"""
How much could my portfolio lose?
=================================

Three assets that crash together. The normal method misses that, and the heavy tails too.
"""

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

from skcopula import CopulaSelector, GumbelCopula, JointDistribution, plot, risk

market = JointDistribution(GumbelCopula(2, rotation=180, dim=3), stats.t(4, 0, 0.01))
returns = pd.DataFrame(market.sample(1500, 0), columns=["bank", "oil", "retail"])
exposures = {"bank": 500_000, "oil": 300_000, "retail": 200_000}

model = JointDistribution(CopulaSelector(), margins="t").fit(returns)
print("Chosen:", model.copula_.best_estimator_, end="\n\n")
print(risk.compare(model, returns, exposures, n_samples=2**15, random_state=0))

shortfall = risk.expected_shortfall(model, exposures, random_state=0)
print("\nEach asset's part in the expected shortfall:")
for name, part in zip(returns, shortfall.contributions, strict=True):
    print(f"  {name:7}{part:8,.0f}")

plot.LossDisplay.from_estimator(model, exposures, random_state=0)
plt.show()
