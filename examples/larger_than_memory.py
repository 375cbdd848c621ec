"""
What if the table does not fit in memory?
=========================================

A mixture learns from a Dask array one block at a time, and the replicates of a test run on
a Dask cluster. Here that is two workers on this machine; for a real one, give ``Client``
its address.
"""

import dask.array as da
import joblib
import numpy as np
from dask.distributed import Client, LocalCluster

from skcopula import ClaytonCopula, CopulaMixture, GaussianCopula, inference

# Two groups of 40,000 rows. No block exists until it is asked for.
noise = da.random.default_rng(0).normal(size=(80_000, 4), chunks=(10_000, 4))
table = noise + 3 * (da.arange(80_000, chunks=10_000) % 2)[:, None]

mixture = CopulaMixture(2, copula=GaussianCopula(), margins="norm", random_state=0)
for block in table.blocks:
    mixture.partial_fit(block.compute())
print(mixture.summary())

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
