"""Format 2 is independent of private names, and every value in it is checked."""

import ast
import copy
import dataclasses
import json
import re
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

import skcopula as sk
from skcopula._storage.estimators import ESTIMATOR
from skcopula._storage.fields import Place, RefusedError
from skcopula._storage.table.margins import MARGIN
from skcopula._storage.values import VALUE
from skcopula.joint._errors import _RescaledMargin
from skcopula.margins._counts import _Likelihood
from skcopula.margins._distribution import RandomVariableMargin
from skcopula.margins._margin import Margin
from skcopula.margins._mixed import MixedMargin
from tests.discovery import ESTIMATORS
from tests.storage.models import (
    PAIR,
    RECIPES,
    TABLE,
    answers,
    make,
    reloaded,
    rewrite,
    stored,
    walk,
)
from tests.storage.names import PINNED, names_in_table

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def test_tags_and_field_names_are_pinned():
    # If this fails, see "Changing what a model holds" in docs/contributing.md.
    assert names_in_table() == PINNED.read_text().splitlines()


ONLY_IN_FITS = [_Likelihood, _RescaledMargin, MixedMargin]


def test_every_estimator_and_margin_has_an_entry():
    def descendants(base):
        return {d for c in base.__subclasses__() for d in [c, *descendants(c)]}

    assert set(ESTIMATORS) <= set(ESTIMATOR.tags)
    own = {k for k in descendants(Margin) if k.__module__.startswith("skcopula.")}
    # One has no name to store, and no model that can be saved holds the others.
    own -= {RandomVariableMargin, *ONLY_IN_FITS}
    assert set(filter(dataclasses.is_dataclass, own)) == set(MARGIN.tags)
    tags = [*ESTIMATOR.records, *MARGIN.records, *VALUE.records, "array", "scalar"]
    assert len(set(tags)) == len(tags)


def private_classes():
    return {
        node.name.lstrip("_")
        for file in Path(sk.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    } - set(sk.__all__)


@pytest.mark.slow
def test_a_file_holds_no_private_name(path):
    words = set(re.findall(r"\w+", PINNED.read_text()))
    for old in Path(__file__).parent.glob("format_1/*.json"):
        for steps, member in walk(stored(sk.load(old), path)):
            words.update(step for step in steps if isinstance(step, str))
            if isinstance(member, str) and steps[-1] not in ("base64", "vine"):
                words.update(re.findall(r"\w+", member))
            # An attribute that the table forgot would be among the user's own.
            assert steps[-2:] != ("extras", "attributes") or not member
    assert {"gumbel", "theta", "margins"} < words
    assert not {word for word in words if word.startswith("_") or word.endswith("_")}
    assert {"JohnsonMargin", "GumbelLaw", "Prior"} < private_classes()
    assert not words & private_classes()


def test_a_copula_reads_as_its_parameters(path):
    model = sk.GumbelCopula(rotation=180).fit(TABLE)
    fit = stored(model, path)["fit"]
    assert fit["columns"]["labels"] == list(TABLE.columns)
    assert fit["copula"]["family"]["type"] == "gumbel"
    assert fit["copula"]["parameters"] == {"theta": model.theta_}
    assert fit["margins"][0]["values"] == sorted(set(TABLE["a"]))


def rename_margins(model):
    model._margins = vars(model).pop("_learned_margins")


def give_the_law_another_theta(model):
    object.__setattr__(model._fitted.law, "theta", 9.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (rename_margins, "_learned_margins"),
        (lambda model: setattr(model, "_newer", 1), "same: _newer is not"),
        (lambda model: setattr(model, "theta_", 9.0), "same: theta_ is not"),
        (give_the_law_another_theta, r"same: law\.theta is not"),
    ],
)
def test_state_that_the_table_does_not_know_is_refused(change, message, path):
    model = sk.GumbelCopula().fit(TABLE)
    change(model)
    with pytest.raises(ValueError, match=f"Cannot save GumbelCopula.*{message}"):
        sk.save(model, path)
    assert not path.exists()


@pytest.mark.parametrize("name", ["FrankCopula", "joint-mle", "mixture", "regressor"])
def test_settings_that_changed_after_fit_come_back_with_the_fit(name, path):
    model, X = make(name)
    model = copy.deepcopy(model).set_params(margins=(np.inf, "none such"))
    loaded = reloaded(model, path)
    assert loaded.margins == (np.inf, "none such")
    assert_equal(answers(loaded, X), answers(model, X))


def test_renumbered_clusters_keep_their_numbers(path):
    model = sk.CopulaMixture(margins="norm", random_state=0).fit(TABLE)
    model.components_, model.weights_ = model.components_[::-1], model.weights_[::-1]
    assert_equal(answers(reloaded(model, path), TABLE), answers(model, TABLE))


def test_invalid_settings_fail_at_their_use_as_before(path):
    with pytest.raises(ValueError, match="theta must be"):
        reloaded(sk.ClaytonCopula(-5), path).kendall_tau()


def test_a_series_of_margins_keeps_its_index(path):
    margins = pd.Series({"c": "gamma", "größe": "t", "a": "norm"})
    loaded = reloaded(sk.JointDistribution(margins=margins).fit(TABLE), path)
    assert [m.name for m in clone(loaded).fit(TABLE).margins_] == ["norm", "t", "gamma"]


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_scipy_family_with_its_own_support_is_refused(is_frozen, path):
    family = type(stats.expon)(a=0, b=50, name="expon")
    model = sk.JointDistribution(margins=family() if is_frozen else family)
    with pytest.raises(ValueError, match=r"margins.*'expon' with its own b=50"):
        sk.save(model, path)


def test_frozen_and_fitted_parts_are_kept(path):
    fitted = sk.ClaytonCopula(rotation=180).fit(PAIR)
    frozen = FrozenEstimator(fitted)
    joint = sk.JointDistribution(frozen, "norm").fit(PAIR)
    steps = sk.CopulaMarkovChain().fit(TABLE["a"]).step_copula(2)
    blend = sk.ConvexCopula([frozen, sk.FrankCopula(2)]).fit(PAIR)
    for model in (joint, joint.copula_, steps, blend):
        loaded = reloaded(model, path)
        assert loaded.n_parameters_ == model.n_parameters_
        assert_equal(loaded.sample(3, 0), model.sample(3, 0))


COPULA = "fit.copula.parameters"
INVALID = [
    ("ClaytonCopula", f"{COPULA}.theta", -5, "theta must be .* at least 0"),
    ("ClaytonCopula", f"{COPULA}.theta", float("nan"), "finite number"),
    ("ClaytonCopula", f"{COPULA}.theta", True, "finite number"),
    ("ClaytonCopula", "fit.copula.family.settings.theta", 9, "settings fix it at 9"),
    ("ClaytonCopula", "fit.copula.family.settings.rotation", 90, "for 2 columns"),
    ("ClaytonCopula", "fit.copula.family.type", "frank", "of another family"),
    ("ClaytonCopula", "fit.copula.n_columns", 2, "training has other columns"),
    ("ClaytonCopula", "fit.columns.labels", ["a"], "count disagrees"),
    ("ClaytonCopula", "fit.margins", [], "needs 3 margins"),
    ("ClaytonCopula", "fit.margins.0.values.1", 99, "strictly increasing"),
    ("ClaytonCopula", "fit.margins.0.levels.1", 0.99, "must not decrease"),
    ("ClaytonCopula", "fit.copula.training.weights.0", -1, "above 0"),
    ("ClaytonCopula", "fit.copula.training.rows.dtype", "|O", "has the type"),
    ("ClaytonCopula", "fit.copula.training.rows.shape", [10**12, 3], "has 90 values"),
    ("ClaytonCopula", "type", "pipeline", "'pipeline', which this version"),
    ("FrechetCopula", COPULA, {"alpha": 0.7, "beta": 0.7}, "at most 1"),
    ("GaussianCopula", f"{COPULA}.corr.0.1", 2, "from -1 to 1"),
    ("GaussianCopula", f"{COPULA}.corr.0.1", 0.1, "symmetric"),
    ("GaussianCopula", f"{COPULA}.corr", (1.9 * np.eye(3) - 0.9).tolist(), "definite"),
    ("StudentCopula", f"{COPULA}.df", 0, "above 0"),
    ("ConvexCopula", f"{COPULA}.weights", [5, 7], "sum to 1, but sums to 12"),
    ("ConvexCopula", "fit.copula.parts", [], r"needs 2 part"),
    ("GluedCopula", f"{COPULA}.cuts", [1.5], "cuts must hold"),
    ("NestedArchimedeanCopula", f"{COPULA}.theta", [9, 2], "no less than"),
    ("ExtremeValueCopula", f"{COPULA}.curvatures.1", 1e6, "no Pickands function"),
    ("GenestRivestCopula", f"{COPULA}.excess.1", 2, "no Kendall distribution"),
    ("CheckerboardCopula", f"{COPULA}.order", 1, "between 0 and order"),
    ("CopulaSelector", "fit.copula.selection.best", 99, "no row of results"),
    ("joint-mle", "fit.margins.0.parameters.s", -1, "outside the range of lognorm"),
    ("joint-mle", "fit.margins.0.family", "describe", "no distribution"),
    ("mixture-margins", "fit.weights", [5, 7], "sum to 1, but sums to 12"),
    ("mixture-margins", "fit.weights", [1], "a weight for each component"),
    ("mixture-margins", "fit.labels.0", 2, "no component"),
    ("discriminant", "fit.classes.items", ["low", "high"], "must be sorted"),
    ("agglomeration", "fit.linkage.0.0", 4, "no tree"),
    ("covariates", "fit.coefficients", [1], "for 1 covariates"),
    ("regressor", "fit.features", [0, 7], "different column positions"),
    ("ranks", "extras.attributes", {"fit": 1}, "replaces 'fit'"),
]


@pytest.mark.parametrize(("name", "where", "value", "message"), INVALID, ids=str)
def test_an_invalid_value_is_refused_with_its_place(name, where, value, message, path):
    model = stored(sk.load(Path(__file__).parent / f"format_1/{name}.json"), path)
    *steps, last = [int(step) if step.isdigit() else step for step in where.split(".")]
    reduce(getitem, steps, model)[last] = value
    rewrite(path, model=model)
    with pytest.raises(ValueError, match=rf"no valid model: model\b.*{message}"):
        sk.load(path)


def edits(model):
    """Yield the model with each field missing or of a wrong type, or with one more."""
    for steps, member in list(walk(model)):
        if isinstance(member, dict) and not {"keywords", "extras"} & set(steps):
            # A setting, and a cell of a table of results, may be anything.
            is_free = {"settings", "results", "margins_setting"} & set(steps)
            member["unknown"] = 0
            yield steps
            del member["unknown"]
            for key in list(member):
                value = member.pop(key)
                yield (*steps, key)
                if not is_free and key != "margins_setting":
                    member[key] = [{}]
                    yield (*steps, key)
                member[key] = value


QUICK = ["StudentCopula", "agglomeration-pca", "chain"]


@pytest.mark.parametrize(
    "name",
    [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in RECIPES],
)
def test_no_field_can_be_missing_unknown_or_of_another_type(name, path):
    model = stored(make(name)[0], path)
    opened = []
    for steps in edits(model):
        try:
            ESTIMATOR.read(model, Place("model"))
        except RefusedError:
            continue
        opened.append(steps)
    assert not opened


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4, "written_by": "9.1"}, r"format 4, from skcopula 9\.1.*Upgrade"),
        ({"version": "1"}, "format version is '1'"),
        ({"sha256": "0"}, "was changed"),
        ({"model": []}, "must be an estimator"),
        ({"objects": []}, "unknown field 'objects'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_save_would_not_write(changes, message, path):
    sk.save(sk.FrankCopula(), path)
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=message):
        sk.load(path)


def test_a_file_that_is_nested_too_deeply_is_refused(path):
    model = stored(sk.FrankCopula(), path)
    model["settings"]["theta"] = json.loads("[" * 100 + "]" * 100)
    rewrite(path, model=model)
    with pytest.raises(ValueError, match="nested too deeply"):
        sk.load(path)
