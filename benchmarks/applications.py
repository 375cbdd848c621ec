"""A backtest of value at risk on four stock indices, and premiums for liability claims."""

import pandas as pd
from common import data_folder, print_table

import skcopula as sk
from skcopula import actuarial, risk


def backtests(returns: pd.DataFrame) -> None:
    """Print 99% backtests of equal holdings, on windows of 500 days refitted every 20."""
    models = {
        "Student copula, t margins": sk.JointDistribution(sk.StudentCopula(), "t"),
        "Variance–covariance": "normal",
        "Historical simulation": "historical",
    }
    results = {
        name: risk.backtest(model, returns, [1] * 4, random_state=0, n_jobs=-1)
        for name, model in models.items()
    }
    print_table(
        ["Model", "Days", "Exceeded", "Expected", "Kupiec's p", "Christoffersen's p"],
        (
            [
                name,
                len(r.losses),
                r.n_exceedances,
                f"{r.n_expected:.1f}",
                f"{r.kupiec.pvalue:.2g}",
                f"{r.christoffersen.pvalue:.2g}",
            ]
            for name, r in results.items()
        ),
    )


def premiums(claims: pd.DataFrame) -> None:
    """Print excess-of-loss premiums under Lomax margins, with expenses shared pro rata."""
    models = [
        sk.JointDistribution(c, "lomax").fit(claims)
        for c in (sk.IndependenceCopula(), sk.GumbelCopula())
    ]
    print(f"\nGumbel's theta: {models[1].copula_.theta_:.3f}")

    def row(limit: int, retention: int) -> list[str]:
        apart, tied = (
            actuarial.excess_of_loss_premium(
                m, retention, limit, n_samples=2**19, random_state=0
            )
            for m in models
        )
        cells = [f"{p:,.0f} ± {p.standard_error:.0f}" for p in (apart, tied)]
        return [f"{limit:,}", f"{retention:,}", *cells, f"{apart / tied:.2f}"]

    print_table(
        ["Limit", "Retention", "Independence", "Gumbel", "Ratio"],
        (
            row(limit, int(share * limit))
            for limit in (10_000, 100_000, 1_000_000)
            for share in (0, 0.25, 0.75)
        ),
    )


if __name__ == "__main__":
    folder = data_folder("dependence")
    backtests(pd.read_csv(folder / "eustockmarkets.csv").pct_change().dropna())
    premiums(pd.read_csv(folder / "loss_alae.csv")[["loss", "alae"]])
