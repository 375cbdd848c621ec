"""Reinsurance premiums, and annuities and insurances on several lives."""

from skcopula.actuarial._frailty import frailty_lifetimes
from skcopula.actuarial._lives import annuity, insurance, survival_probability
from skcopula.actuarial._reinsurance import (
    excess_of_loss_premium,
    quota_share_premium,
    stop_loss_premium,
)

__all__ = [
    "annuity",
    "excess_of_loss_premium",
    "frailty_lifetimes",
    "insurance",
    "quota_share_premium",
    "stop_loss_premium",
    "survival_probability",
]
