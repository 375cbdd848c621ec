"""
What do I lose if one market crashes?
=====================================

The portfolio holds no oil, but its shares fall with oil. The value at risk is computed
given that oil falls by at least some amount.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skcopula import GaussianCopula, JointDistribution, StudentCopula, risk

market = JointDistribution(StudentCopula(0.4, 3, dim=3), stats.t(4, 0, 0.01))
returns = pd.DataFrame(market.sample(1500, 0), columns=["bank", "retail", "oil"])
exposures = {"bank": 600_000, "retail": 400_000, "oil": 0}

falls = np.arange(7)
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for copula in StudentCopula(), GaussianCopula():
    model = JointDistribution(copula, margins="t").fit(returns)
    losses = [
        risk.value_at_risk(
            model,
            exposures,
            level=0.95,
            within={"oil": (None, -fall / 100)},
            n_samples=2**14,
            random_state=0,
        )
        for fall in falls
    ]
    name = type(copula).__name__
    print(f"{name}: {losses[5]:,.0f} if oil falls by 5% or more")
    ax.plot(falls, losses, "o-", label=name)
ax.set(xlabel="oil falls by at least (%)", ylabel="95% value at risk", ylim=(0, None))
ax.legend()
plt.show()
