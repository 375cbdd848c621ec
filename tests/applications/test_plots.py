"""Every plot draws the numbers that it should, on labelled axes."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.cluster import hierarchy

import skcopula as sk
from skcopula import datasets, measures, plot, risk
from tests.cluster.test_mixed_mixture import customers

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
plt = pytest.importorskip("matplotlib.pyplot")

TAWN = sk.TawnCopula(3, 0.9, 0.4)
JOINT = sk.JointDistribution(TAWN, [stats.gamma(3), stats.norm(5, 2)])
TABLE = pd.DataFrame(JOINT.sample(200, 0), columns=["loss", "cost"])
RANKS = stats.rankdata(TABLE, axis=0) / 201


@pytest.fixture(autouse=True)
def _no_global_style_and_no_open_figures():
    before = dict(matplotlib.rcParams)
    yield
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.get_lines()}


def dots(ax, index=0):
    return np.asarray(ax.collections[index].get_offsets())


@pytest.mark.parametrize("scale", ["uniform", "normal", "data"])
@pytest.mark.parametrize("kind", ["pdf", "cdf", "difference"])
def test_copula(scale, kind):
    display = plot.CopulaDisplay.from_estimator(
        JOINT, TABLE, kind=kind, scale=scale, resolution=21
    )
    margins = {"uniform": [stats.uniform()] * 2, "normal": [stats.norm()] * 2}.get(
        scale, JOINT.margins
    )
    model, point = sk.JointDistribution(TAWN, margins), [display.x[13], display.y[6]]
    product = margins[0].cdf(point[0]) * margins[1].cdf(point[1])
    exact = {
        "pdf": model.pdf(point),
        "cdf": model.cdf(point),
        "difference": model.cdf(point) - product,
    }
    assert display.values[6, 13] == pytest.approx(exact[kind])
    assert display.ax_.collections[0].zmax == display.values.max()
    assert_allclose(
        dots(display.ax_, -1), TABLE if scale == "data" else margins[0].ppf(RANKS)
    )
    assert display.ax_.get_xlabel().startswith("loss")


def test_surface_and_columns_by_name():
    fitted = sk.GumbelCopula().fit(TABLE)
    display = plot.CopulaDisplay.from_estimator(
        fitted, style="surface", kind="cdf", columns=["cost", "loss"], resolution=9
    )
    assert display.ax_.get_zlim()[1] >= display.values.max() > 0.99
    assert display.ax_.get_xlabel() == "cost (normal score)"
    with pytest.raises(ValueError, match='projection="3d"'):
        display.plot(plt.subplots()[1])


def test_section_generator_and_pickands():
    ax = plt.subplots()[1]
    assert (
        plot.SectionDisplay.from_estimator(TAWN, kind="vertical", at=0.3, ax=ax).ax_
        is ax
    )
    t, drawn = lines(ax)["Tawn"]
    assert_allclose(drawn, TAWN.section(t, "vertical", 0.3))
    assert_allclose(lines(ax)["W"][1], np.maximum(t - 0.7, 0), atol=1e-15)
    u, drawn = lines(plot.GeneratorDisplay.from_estimator(sk.ClaytonCopula(2)).ax_)[
        "Clayton"
    ]
    assert_allclose(drawn, (u**-2 - 1) / 3)
    first = plot.PickandsDisplay.from_estimator(TAWN)
    ax = plot.PickandsDisplay.from_estimator(sk.GumbelCopula(2), ax=first.ax_).ax_
    assert_allclose(lines(ax)["Gumbel"][1], np.hypot(t, 1 - t))
    assert (
        len({line.get_color() for line in ax.get_lines()}) == 3
    )  # two curves and grey


def test_dependence_diagram():
    display = plot.DependenceDisplay.from_data(
        TABLE, quantiles=[0.5], copula=sk.FrankCopula()
    )
    axes = display.axes_
    assert_allclose(dots(axes["raw"]), TABLE)
    assert_allclose(dots(axes["ranks"]), RANKS)
    assert sum(bar.get_height() for bar in axes["top"].patches) == 200
    assert sum(bar.get_width() for bar in axes["right"].patches) == 200
    heights = [bar.get_height() for bar in axes["measures"].patches]
    assert heights == pytest.approx(
        [stats.spearmanr(TABLE)[0], measures.schweizer_wolff(TABLE)]
    )
    ranks = RANKS * 201 / 200 - 1e-9
    for kind, flip in [("diagonal", lambda t: t), ("antidiagonal", lambda t: 1 - t)]:
        t, drawn = lines(axes[kind])["data"]
        assert_allclose(
            drawn,
            ((ranks[:, :1] <= t) & (ranks[:, 1:] <= flip(t))).mean(axis=0),
            atol=1e-12,
        )
    x, drawn = lines(axes["raw"])["0.5 quantile"]
    median = sk.CopulaRegressor(sk.FrankCopula(), quantile=0.5).fit(
        TABLE.to_numpy()[:, :1], TABLE["cost"]
    )
    assert_allclose(drawn, median.predict(x[:, None]))


def test_pairs():
    table = TABLE.assign(gain=-TABLE["loss"])
    panel = plot.PairsDisplay.from_data(table).axes_[0, 2]
    assert_allclose(dots(panel), np.c_[RANKS[:, 0], 1 - RANKS[:, 0]])
    assert (panel.get_xlabel(), panel.get_ylabel(), panel.get_title()) == (
        "loss",
        "gain",
        "τ = −1.00",
    )


def test_fit_diagnostics():
    copula = sk.GumbelCopula(2)

    def drawn(kind):
        return lines(plot.FitDisplay.from_estimator(copula, TABLE, kind=kind).ax_)

    assert_allclose(
        drawn("conditional_qq")["Gumbel"][1], np.sort(copula.conditional_cdf(RANKS))
    )
    assert_allclose(
        drawn("kendall_qq")["Gumbel"][1],
        np.sort(copula.kendall_distribution(copula.cdf(RANKS))),
        atol=1e-3,
    )
    t, sample = drawn("kendall")["data"]
    assert_allclose(sample, measures.kendall_distribution(TABLE, t))
    assert_allclose(drawn("lambda")["data"][1], t - sample)
    assert_allclose(
        drawn("lambda")["Gumbel"][1][1:], t[1:] * np.log(t[1:]) / 2, atol=1e-3
    )
    assert_allclose(drawn("diagonal")["Gumbel"][1], t ** np.sqrt(2))
    t, model = drawn("tail")["Gumbel"]
    assert model[[19, 179]] == pytest.approx(
        [copula.cdf([0.1, 0.1]) / 0.1, copula.sf([0.9, 0.9]) / 0.1]
    )


def test_likelihood_profile():
    fitted = sk.BB1Copula().fit(sk.BB1Copula(1, 2).rvs(200, 0))
    delta, heights = lines(
        plot.ProfileDisplay.from_estimator(fitted, parameter="delta").ax_
    )["BB1"]
    X = sk.BB1Copula(1, 2).rvs(200, 0)
    assert heights[3] == pytest.approx(
        200 * sk.BB1Copula(delta=delta[3]).fit(X).score(X)
    )
    assert delta[0] < fitted.delta_ < delta[-1]
    assert max(heights[[0, -1]]) < 200 * fitted.score(X) - 2.9


def test_clusters_and_their_selection():
    X, _ = datasets.make_copula_blobs(
        150, n_clusters=2, separation=7, skew=0, random_state=0
    )
    mixture = sk.CopulaMixture(
        [1, 2],
        copula=sk.GaussianCopula(),
        margins="norm",
        init="kmeans",
        random_state=0,
    ).fit(X)
    display = plot.ClusterDisplay.from_estimator(mixture, X)
    assert_allclose(dots(display.ax_, 1), X[mixture.labels_ == 1])
    component, (x, y, density, levels) = mixture.components_[0], display.contours[0]
    assert density[80, 120] == pytest.approx(component.pdf([x[120], y[80]]))
    # A normal law holds the share 1 − h above the share h of its peak.
    assert_allclose(levels / density.max(), [0.1, 0.5], atol=0.005)
    assert_array_equal(display.ax_.collections[2].levels, levels)
    assert_allclose(
        lines(plot.SelectionDisplay.from_estimator(mixture).ax_)["BIC"],
        [[1, 2], mixture.results_["bic"]],
    )
    selector = sk.CopulaSelector(
        [sk.ClaytonCopula(), sk.ClaytonCopula(rotation=180)]
    ).fit(TABLE)
    ax = plot.SelectionDisplay.from_estimator(selector).ax_
    assert_allclose(lines(ax)["bic"][0], sorted(selector.results_["bic"]))
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "Clayton 180°",
        "Clayton",
    ]


def test_a_bound_near_the_data_gets_no_contour():
    X = np.random.default_rng(0).normal(2.5, 1, size=(400, 2))
    X = np.vstack([X[(X > 0).all(axis=1)], [1e-3, 2.5]])
    mixture = sk.CopulaMixture(1, random_state=0).fit(X)
    x, _, density, levels = plot.ClusterDisplay.from_estimator(mixture, X).contours[0]
    # The 90% contour of a normal law lies 2.15 standard deviations from its mean.
    assert x[(density >= levels[0]).any(axis=0)].min() == pytest.approx(0.4, abs=0.25)


def test_clusters_of_a_mixed_table():
    X = customers()[0].iloc[:, ::-1].copy()
    X.loc[0, ["debt", "income"]] = -999.0, 1.0
    mixture = sk.CopulaMixture(3, random_state=0).fit(X)
    display = plot.ClusterDisplay.from_estimator(mixture, X, columns="auto")
    assert display.axis_labels == ["income", "debt"]
    shown = X[display.axis_labels].notna().all(axis=1)
    assert_array_equal(display.labels, mixture.labels_[shown])
    assert_array_equal(display.outliers, mixture.outliers_[shown])
    assert display.ax_.get_ylim()[0] > -10
    default = plot.ClusterDisplay.from_estimator(mixture, X)
    assert default.axis_labels == display.axis_labels

    profile = mixture.profile()
    display = plot.ClusterProfileDisplay.from_estimator(mixture, n_columns=4)
    assert list(display.importances) == list(profile)[2:10:2]
    panel = display.axes_[list(display.importances).index("income")]
    assert_allclose(panel.collections[1].get_offsets()[:, 0], profile["income"])
    assert display.modes["home"][0] == profile["home"]


def test_dendrogram():
    table = pd.DataFrame(
        datasets.make_variable_groups(200, (2, 3), random_state=0)[0],
        columns=list("abcde"),
    )
    model = sk.CopulaAgglomeration(2).fit(table)
    axes = plot.DendrogramDisplay.from_estimator(model).axes_
    tree = hierarchy.dendrogram(model.linkage_matrix_, no_plot=True)
    order = tree["leaves"]
    assert_allclose(
        axes["matrix"].images[0].get_array(), model.similarity_[np.ix_(order, order)]
    )
    assert [label.get_text() for label in axes["matrix"].get_xticklabels()] == list(
        table.columns[order]
    )
    assert_allclose(
        sorted(list(line.get_ydata()) for line in axes["tree"].get_lines()),
        sorted(tree["dcoord"]),
    )
    assert sorted(frame.get_width() for frame in axes["matrix"].patches) == [2, 3]


def test_losses():
    model, options = (
        sk.JointDistribution(sk.GaussianCopula(0.5), stats.norm()),
        {"n_samples": 2**15, "random_state": 0},
    )
    display = plot.LossDisplay.from_estimator(model, [1, 1], **options)
    density, edges, _ = display.ax_.patches[0].get_data()
    assert_allclose(
        density, stats.norm(0, np.sqrt(3)).pdf((edges[1:] + edges[:-1]) / 2), atol=0.02
    )
    assert integrate.trapezoid(density, edges[1:]) == pytest.approx(1, abs=0.003)
    marks = [x[0] for x, _ in lines(display.ax_).values()]
    assert marks == [
        m(model, [1, 1], **options)
        for m in (risk.value_at_risk, risk.expected_shortfall)
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: plot.CopulaDisplay.from_estimator(sk.CuadrasAugeCopula(0.5)),
            "singular",
        ),
        (
            lambda: plot.CopulaDisplay.from_estimator(TAWN, scale="data"),
            "JointDistribution",
        ),
        (
            lambda: plot.SectionDisplay.from_estimator(TAWN, columns=(1, 1)),
            "two different",
        ),
        (lambda: plot.GeneratorDisplay.from_estimator(TAWN), "not an Archimedean"),
        (
            lambda: plot.ClusterDisplay.from_estimator(TAWN, TABLE),
            "fitted CopulaMixture",
        ),
        (lambda: plot.PairsDisplay.from_data(np.eye(13)), "too many"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_extras_are_imported_only_on_use(monkeypatch):
    extras = {"matplotlib", "pyvinecopulib", "dask"}
    code = f"import sys, skcopula; sys.exit(bool({extras} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.SectionDisplay.from_estimator(TAWN)


CLAIMS = sk.JointDistribution(sk.GaussianCopula(0.5), stats.lognorm(1.5, scale=1e4))


@pytest.mark.parametrize(
    ("change", "scale"),
    [
        (lambda x: x, "log"),
        (lambda x: x * (x > 3000), "symlog"),
        (lambda x: -x, "symlog"),
        (lambda x: x * np.resize([1, -1], len(x)), "linear"),
        (lambda x: x + 1e7, "linear"),
        (np.log, "linear"),
    ],
)
def test_skewed_amounts_get_a_logarithmic_axis(change, scale):
    X = CLAIMS.sample(400, 0)
    X[:, 0] = change(X[:, 0])
    axes = plot.DependenceDisplay.from_data(X).axes_
    assert (axes["raw"].get_xscale(), axes["raw"].get_yscale()) == (scale, "log")
    bars = axes["top"].patches
    assert sum(bar.get_height() for bar in bars) == len(X)
    edges = axes["raw"].xaxis.get_transform().transform([bar.get_x() for bar in bars])
    assert_allclose(np.diff(edges), edges[1] - edges[0])


def test_a_density_on_logarithmic_axes_is_drawn_per_decade():
    display = plot.CopulaDisplay.from_estimator(CLAIMS, scale="data")
    assert display.ax_.get_xscale() == display.ax_.get_yscale() == "log"
    assert display.values[20, 70] == pytest.approx(
        CLAIMS.pdf([display.x[70], display.y[20]])
    )
    # In decades the claims are bivariate normal.
    peak = 1 / (2 * np.pi * (1.5 / np.log(10)) ** 2 * np.sqrt(0.75))
    assert display.ax_.collections[0].zmax == pytest.approx(peak)
    surface = plot.CopulaDisplay.from_estimator(CLAIMS, scale="data", style="surface")
    assert_allclose(surface.ax_.get_xticks(), [3, 4, 5])


def test_claims_are_drawn_on_a_logarithmic_axis():
    display = plot.LossDisplay.from_estimator(CLAIMS, [-1, 0], random_state=0)
    assert display.ax_.get_xscale() == "log"
    heights, edges, _ = display.ax_.patches[0].get_data()
    decades = np.log10(edges[1:] * edges[:-1]) / 2
    assert_allclose(heights, stats.norm(4, 1.5 / np.log(10)).pdf(decades), atol=0.01)
    assert display.density @ np.diff(display.edges) == pytest.approx(1, abs=0.003)
