"""The peers made of trees: an iterated random forest, and sequential synthesis."""

import numpy as np
import pandas as pd
from imputation import is_category
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor


def by_forests(X: pd.DataFrame) -> pd.DataFrame:
    """Fill each column in turn by a random forest on the others, in three rounds."""
    levels = {k: pd.Categorical(x).categories for k, x in X.items() if is_category(x)}
    codes = X.assign(**{k: own.get_indexer(X[k]) for k, own in levels.items()}).mask(
        X.isna()
    )
    codes = codes.fillna(
        {k: x.mode()[0] if k in levels else x.median() for k, x in codes.items()}
    )
    for seed, name in (
        (seed, name) for seed in range(3) for name in X if X[name].isna().any()
    ):
        others, gaps = codes.drop(columns=name).to_numpy(float), X[name].isna()
        forest = RandomForestClassifier(50, random_state=seed)
        if name not in levels:
            forest = RandomForestRegressor(
                30, max_features=1 / 3, min_samples_leaf=2, random_state=seed
            )
        forest.fit(others[~gaps], codes[name][~gaps])
        codes.loc[gaps, name] = forest.predict(others[gaps])
    return codes.assign(**{k: own[codes[k].astype(int)] for k, own in levels.items()})


def by_sequential_trees(X: pd.DataFrame) -> pd.DataFrame:
    """Draw each column from the leaves of a tree on the earlier ones, as synthpop does."""
    rng, (n_rows, n_columns) = np.random.default_rng(0), X.shape
    real = np.column_stack(
        [
            pd.factorize(x)[0] if is_category(x) else x.fillna(x.min() - 1)
            for _, x in X.items()
        ]
    ).astype(float)
    donors, drawn = np.empty(X.shape, int), np.empty(X.shape)
    for j in range(n_columns):
        leaves = reached = np.zeros(n_rows)
        if j:
            kind = (
                DecisionTreeClassifier
                if is_category(X.iloc[:, j])
                else DecisionTreeRegressor
            )
            tree = kind(min_samples_leaf=5, random_state=0).fit(real[:, :j], real[:, j])
            leaves, reached = tree.apply(real[:, :j]), tree.apply(drawn[:, :j])
        order = leaves.argsort()
        first, last = (
            leaves[order].searchsorted(reached, side) for side in ("left", "right")
        )
        donors[:, j] = order[rng.integers(first, last)]
        drawn[:, j] = real[donors[:, j], j]
    return pd.DataFrame(
        {name: x.array[donors[:, j]] for j, (name, x) in enumerate(X.items())}
    )
