"""
What if the table does not fit in memory?
=========================================

An imputer and a mixture learn from a Dask dataframe one partition at a time. The table has
text, counts and empty cells, and one town appears only in its last partitions. Then the
replicates of a test run on a Dask cluster. Here that is two workers on this machine; for a
real one, give ``Client`` its address.
"""

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

from skcopula import ClaytonCopula, CopulaImputer, CopulaMixture, inference


def customers(month, n=10_000):
    """Make up one month's rows. ``dd.read_parquet`` would read real ones."""
    rng = np.random.default_rng(month)
    town = rng.integers(2 if month < 4 else 3, size=n)
    age = rng.normal(30 + 12 * town, 4)
    rows = pd.DataFrame(
        {
            "town": np.array(["Ayr", "Bath", "Cork"])[town],
            "age": age.round(1),
            "spend": rng.lognormal(age / 15, 0.3),
            "visits": rng.poisson(1 + 2 * town),
        }
    )
    return rows.mask(rng.random(rows.shape) < 0.1)


# No partition exists until it is asked for.
table = dd.from_map(customers, range(6))

# %%
# The imputer keeps a random sample of the rows, and fills partitions as they are computed.

imputer = CopulaImputer(random_state=0).partial_fit(table)
filled = imputer.transform(table)
print(filled.partitions[-1].head())

# %%
# The mixture takes missing cells as they are.

mixture = CopulaMixture(3, random_state=0)
for partition in table.partitions:
    mixture.partial_fit(partition.compute())
print(mixture.profile())

# %%
# Work that takes ``n_jobs`` runs on the cluster, with the same result.

X = ClaytonCopula(2).rvs(300, random_state=0)
options = {"n_resamples": 199, "random_state": 0}
with (
    LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster,
    Client(cluster),
    joblib.parallel_config(backend="dask"),
):
    shared = inference.gof_test(ClaytonCopula(), X, n_jobs=-1, **options)
alone = inference.gof_test(ClaytonCopula(), X, **options)
is_same = np.array_equal(shared.null_distribution, alone.null_distribution)
print(f"\np = {shared.pvalue}; the same replicates as on one core: {is_same}")
