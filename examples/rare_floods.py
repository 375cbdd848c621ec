"""
How often are both extremes reached at once?
============================================

A flood's peak and its volume rise together. So a year in which both exceed their 100-year
levels comes far sooner than the 10,000 years that independence gives.
"""

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

from skcopula import GumbelCopula, JointDistribution, plot, risk

river = JointDistribution(
    GumbelCopula(2), [stats.gumbel_r(800, 200), stats.lognorm(0.4, scale=50)]
)
floods = pd.DataFrame(river.sample(120, random_state=0), columns=["peak", "volume"])

model = JointDistribution(GumbelCopula(), ["gumbel_r", "lognorm"]).fit(floods)
levels = [margin.isf(0.01) for margin in model.margins_]
for kind, words in [("or", "either"), ("and", "both")]:
    years = risk.return_period(model, levels, kind)
    print(f"Above the 100-year level in {words}: every {years:.0f} years")

plot.ReturnPeriodDisplay.from_estimator(
    model, floods, periods=[10, 100], kind=["and", "or"]
)
plt.show()
