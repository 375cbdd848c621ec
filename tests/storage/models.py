"""Small models that between them hold every class that a file can name."""

import json
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.frozen import FrozenEstimator

import skcopula as sk
from skcopula._storage.files import checksum
from tests.discovery import COPULAS, build, is_pairs_only
from tests.margins.test_tails_and_heaps import spliced_quantiles

TABLE = pd.DataFrame(
    np.exp(stats.norm.ppf(sk.GumbelCopula(1.8, dim=3).rvs(30, 0))).round(3),
    columns=["a", "größe", "c"],
)
PAIR = TABLE.iloc[:, :2]
UNIFORM = sk.PseudoObservations().fit_transform(PAIR.to_numpy())
CLASSES = np.where(TABLE["a"] > TABLE["a"].median(), "high", "low")
MIXED = pd.DataFrame(
    {
        "a": TABLE["a"].clip(0.5),
        "c": TABLE["c"].mask(TABLE.index < 3),
        "n": TABLE["c"] // 1,
        "flag": TABLE["größe"] > 1,
        "class": CLASSES,
        "side": np.where(TABLE["c"] > 1, "left", "right"),
    }
)
WITH_FUNCTIONS = [sk.ArchimedeanCopula, sk.InversionCopula, sk.QuadraticSectionsCopula]


def mixture(*args, **params):
    return sk.CopulaMixture(*args, random_state=0, max_iter=5, **params)


def fitted(estimator, X=TABLE, *y):
    return lambda: (estimator.fit(X, *y), X)


RECIPES = {
    **{
        family.__name__: fitted(build(family), PAIR if is_pairs_only(family) else TABLE)
        for family in COPULAS
        if family not in WITH_FUNCTIONS
    },
    "blend": fitted(
        sk.ConvexCopula(
            [
                sk.BB8Copula(3, 0.8),
                sk.GumbelBarnettCopula(0.5),
                sk.AliMikhailHaqCopula(0.5),
            ]
        ),
        PAIR,
    ),
    "held": lambda: (
        sk.JointDistribution(
            sk.FrankCopula(), sk.JointDistribution().fit(TABLE).margins_
        ).fit(TABLE),
        TABLE,
    ),
    "held-copula": lambda: (
        sk.JointDistribution(FrozenEstimator(sk.FrankCopula().fit(TABLE))).fit(TABLE),
        TABLE,
    ),
    "mixture-skewed": fitted(mixture(1, copula=sk.GaussianCopula())),
    "given": lambda: (sk.ClaytonCopula(np.float32(2), rotation=90), UNIFORM),
    "uniform": fitted(
        sk.StudentCopula(pd.DataFrame(UNIFORM).corr(), margins="uniform"), UNIFORM
    ),
    "shocks": fitted(
        sk.MarshallOlkinCopula(shocks={(0, 1): 1, (0, 1, 2): 0.5, (2,): 1})
    ),
    "transposed": fitted(sk.TransposedCopula(sk.TawnCopula(3, 0.9)), PAIR),
    "atoms": fitted(sk.FrailtyCopula(stats.rv_discrete(values=([1, 4], [0.3, 0.7]))())),
    "ranks": fitted(
        sk.PseudoObservations("max").set_output(transform="pandas"), TABLE.round(1)
    ),
    "joint": fitted(
        sk.JointDistribution(sk.CopulaSelector(), ["kde", "bernstein", {"gamma", "t"}])
    ),
    "joint-shapes": fitted(
        sk.JointDistribution(margins=["semiparametric", "auto", "gamma"]),
        TABLE.assign(größe=TABLE["a"] % 1 + 9 * (TABLE["c"] > 1), c=TABLE["c"] // 0.3),
    ),
    "joint-spliced": fitted(
        sk.JointDistribution(),
        spliced_quantiles(np.linspace(0.0002, 0.9998, 2500))[:, None],
    ),
    "joint-mixed": fitted(
        sk.JointDistribution(margins={"n": "poisson"}, column_types={"a": "inflated"}),
        MIXED,
    ),
    "regressor-mixed": fitted(sk.CopulaRegressor(), MIXED, TABLE["größe"]),
    "joint-mle": fitted(
        sk.JointDistribution(
            sk.FrankCopula(),
            {"a": stats.lognorm(1, scale=2), "c": stats.expon},
            method="mle",
        )
    ),
    "joint-truncated": lambda: (
        sk.JointDistribution(sk.FrankCopula(), "norm").fit(
            PAIR, truncation=({0: -9}, {1: 99})
        ),
        PAIR,
    ),
    "censored-ranks": lambda: (
        sk.FrankCopula().fit(PAIR, censoring=PAIR.quantile(0.9) < PAIR),
        PAIR,
    ),
    "lifetimes": lambda: (
        sk.actuarial.frailty_lifetimes(stats.gamma(2), [stats.expon()] * 2),
        UNIFORM,
    ),
    "mixture": fitted(mixture(range(1, 3))),
    "mixture-constant": fitted(
        mixture(copula=sk.FrankCopula(), margins={"norm", "gamma"}), TABLE.assign(c=1.0)
    ),
    "mixture-shared": fitted(
        mixture(shared_margins=True, copula=[sk.GaussianCopula()])
    ),
    "mixture-margins": fitted(
        mixture(copula=sk.GaussianCopula(), margins=["kde", "auto", stats.norm(1, 3)])
    ),
    "mixture-bernstein": fitted(
        mixture(1, copula=sk.GaussianCopula(), margins="bernstein")
    ),
    "mixture-stream": lambda: (mixture().partial_fit(TABLE).partial_fit(TABLE), TABLE),
    "mixture-mixed": fitted(
        mixture(3, n_clusters=2, column_types={"a": "inflated"}),
        MIXED.assign(typo=TABLE["größe"].mask(TABLE.index == 4, -999), empty=np.nan),
    ),
    "discriminant": fitted(
        sk.CopulaDiscriminantAnalysis(priors=[0.4, 0.6]), TABLE, CLASSES
    ),
    "agglomeration": fitted(sk.CopulaAgglomeration()),
    "agglomeration-pca": fitted(sk.CopulaAgglomeration(pooling="pca")),
    "regressor": fitted(
        sk.CopulaRegressor(margins=["empirical", "norm", "gamma"]), PAIR, TABLE["c"]
    ),
    "regressor-mixture": fitted(
        sk.CopulaRegressor(sk.CopulaMixture([1, 2], random_state=0)), PAIR, TABLE["c"]
    ),
    "imputer": fitted(
        sk.CopulaImputer(sk.JointDistribution(margins={"c": "norm"})), MIXED
    ),
    "imputer-of-dates": fitted(
        sk.CopulaImputer(
            mixture(),
            column_types={"key": "id"},
            bounds={"when": ("2021-01-01", None)},
            add_indicator=True,
            random_state=0,
        ),
        MIXED.assign(when=pd.date_range("2021", periods=len(MIXED), tz="UTC"), key="k"),
    ),
    "imputer-stream": lambda: (
        sk.CopulaImputer(mixture(), random_state=0).partial_fit(MIXED),
        MIXED,
    ),
    "synthesizer": fitted(
        sk.CopulaSynthesizer(bounds={"a": (0, None)}, random_state=0), MIXED
    ),
    "detector": fitted(sk.CopulaOutlierDetector(random_state=0), MIXED),
    "chain": fitted(sk.CopulaMarkovChain(sk.FrankCopula(), "lognorm"), TABLE[["a"]]),
    "covariates": fitted(sk.CovariateCopula(covariates=["c"])),
    "covariates-margins": fitted(sk.CovariateCopula(covariates=["c"], margins="norm")),
}


def make(name):
    """Return a model, and rows that it takes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # most families are wrong for this table
        return RECIPES[name]()


def answers(model, X):
    """Return what a model says of some rows, by the name of each method."""
    methods = ["score_samples", "transform", "predict_proba", "predict", "score"]
    if hasattr(model, "predict"):
        methods.remove("score")
    found = {m: np.asarray(getattr(model, m)(X)) for m in methods if hasattr(model, m)}
    if isinstance(model, sk.CopulaSynthesizer):
        found["sample"] = np.asarray(model.sample(20, 0)).astype(str)
    assert found
    return found


def stored(model, path, **options):
    """Save a model, and return the description of it that its file holds."""
    sk.save(model, path, **options)
    return json.loads(path.read_text())["model"]


def reloaded(model, path, **options):
    sk.save(model, path, **options)
    return sk.load(path)


def rewrite(path, **changes):
    """Change the top-level keys of a file, and give it a valid checksum again."""
    document = json.loads(path.read_text()) | changes
    body = document["objects" if document["version"] == 1 else "model"]
    document["sha256"] = changes.get("sha256", checksum(body))
    path.write_text(json.dumps(document))


def walk(data, *steps):
    """Yield the steps to each member of some JSON, and the member."""
    yield steps, data
    if isinstance(data, dict | list):
        for key, member in data.items() if isinstance(data, dict) else enumerate(data):
            yield from walk(member, *steps, key)
