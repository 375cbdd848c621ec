"""Rewrites the objects of a format-1 file as a format-2 model.

Format 1 was a dump of private state, and only this module knows its names. It turns JSON
into JSON and builds nothing, so the result is checked as any other file is. Laws and
derived attributes are dropped: they are rebuilt from the parameters.
"""

import sys
from typing import Any

import numpy as np

from skcopula._storage.arrays import unpack_numbers
from skcopula._storage.estimators import ESTIMATOR, default_settings
from skcopula._storage.fields import DEEPEST, Place, RefusedError, require

# An entry of the file, with its references replaced by the entries that they point at.
Old = Any
Json = dict[str, Any]

_HERE = Place("objects")
# References can repeat an object any number of times; format 2 writes each one out.
_MOST_OBJECTS = 10**7
# The public attributes that a fit set. Any other is the user's own.
_FITTED = """alpha_ best_estimator_ best_index_ beta_ children_ classes_ coef_ components_
converged_ copula_ copulas_ corr_ cuts_ delta_ df_ distances_ feature_names_in_ intercept_
labels_ link_ linkage_matrix_ log_likelihood_trace_ margin_ margins_ medoids_ n_clusters_
n_components_ n_features_in_ n_iter_ n_parameters_ order_ priors_ results_ shocks_
shrinkage_ similarity_ tau_ theta_ tree_ weights_""".split()  # noqa: SIM905
# For each class of part: its tag, and its fields as "new=old" or by their common name.
_JOHNSON = (
    "location=origin scale=unit shapes normal_mean=centre normal_sd=deviation column"
)
_PARTS = {
    "Column": (
        None,
        "label minimum maximum resolution tied_values=spikes variance_floor=blur",
    ),
    "ConstantMargin": ("constant", "value"),
    "HeldMargin": ("frozen", "margin=source"),
    "JohnsonMargin": ("johnson", _JOHNSON),
    "PowerMargin": ("power-normal", f"{_JOHNSON} smoothing=softness"),
    "ScipyMargin": (
        "scipy",
        "family=distribution parameters=params estimated=free column unit=frame",
    ),
    "EmpiricalMargin": ("empirical", "values levels"),
    "KernelMargin": ("kernel", "origin bandwidth bins=cells masses n_rows"),
    "BernsteinMargin": ("bernstein", "coefficients"),
    "FrailtyMargin": ("frailty", "frailty=law baseline"),
    "FrailtyLaw": (None, "n_columns=dim log_values probabilities=chances"),
    "Training": (None, "rows weights"),
    "RegressedMargin": (None, "residual location log_scale unit"),
    "ScorePool": (None, "members margins loadings"),
    "Stream": (
        None,
        "rows weights n_rows_at_search=searched_at mean_log_likelihood=score seed",
    ),
}
# The parameters that are not simply an estimate's attributes, and the fields of the law
# that held them.
_BOXES = "lower=starts upper=ends shares"
_IN_LAW = {
    "BernsteinCopula": _BOXES,
    "CheckerboardCopula": _BOXES,
    "EmpiricalBetaCopula": _BOXES,
    "EmpiricalCopula": "points=atoms weights",
    "ExtremeValueCopula": "edges curvatures",
    "GenestRivestCopula": "knots excess=gaps",
    "GaussianCopula": "corr",
    "StudentCopula": "corr",
}


def migrate(objects: Any) -> Json:
    """Return the format-2 description of the last of these objects."""
    linked: list[tuple[Old, int, int]] = []
    for index, entry in enumerate(objects):
        with (_HERE / index).checking():
            linked.append(_link(entry, linked))
    with _HERE.checking():
        require(
            linked and linked[-1][0]["type"] == "estimator",
            "the last object is not an estimator",
        )
        require(linked[-1][2] <= _MOST_OBJECTS, "they repeat one another too often")
        try:
            return _estimator(linked[-1][0])
        except KeyError as error:
            raise ValueError(f"an object lacks the field {error}") from error


def _link(entry: Json, earlier: list[tuple[Old, int, int]]) -> tuple[Old, int, int]:
    """Return an entry with its references followed, its depth and its number of objects."""
    members = []

    def follow(item: Any) -> Old:
        require(not isinstance(item, list), "a list stands where a value should")
        if not isinstance(item, dict):
            return item
        require(0 <= item["ref"] < len(earlier), f"{item} refers to no earlier object")
        members.append(earlier[item["ref"]])
        return members[-1][0]

    linked = dict(entry)
    for key, item in entry.items():
        if key in ("items", "keys"):
            linked[key] = [follow(member) for member in item]
        elif key == "family" or (key, entry["type"]) == ("state", "generator"):
            linked[key] = follow(item)
        elif key in ("fields", "params", "state", "requests"):
            linked[key] = {name: follow(member) for name, member in item.items()}
    depth = 1 + max((depth for _, depth, _ in members), default=0)
    if depth > DEEPEST:
        raise RecursionError
    return linked, depth, 1 + sum(size for _, _, size in members)


def _mapping(old: Old) -> Json:
    return dict(zip(old["keys"], old["items"], strict=True))


def _packed(old: Old) -> Json:
    return {key: item for key, item in old.items() if key != "type"}


def _numbers(old: Old) -> Any:
    is_packed = isinstance(old, dict) and old["type"] in ("array", "scalar")
    return unpack_numbers(_packed(old), _HERE) if is_packed else old


def _value(old: Old) -> Any:
    """Rewrite a value whose type the file must keep, such as a setting."""
    if not isinstance(old, dict):
        return old
    kind, items = old["type"], [_value(item) for item in old.get("items", [])]
    match kind:
        case "estimator":
            return _estimator(old)
        case "part":
            return _field(old)
        case "list":
            return items
        case "tuple" | "set" | "frozenset":
            return {"type": kind, "items": items}
        case "range":
            return {
                "type": kind,
                **dict(zip(["start", "stop", "step"], items, strict=True)),
            }
        case "dict" | "table":
            pairs = zip(map(_value, old["keys"]), items, strict=True)
            return {"type": kind, "entries": [list(pair) for pair in pairs]}
        case "scalar" if old["dtype"] == "text":
            return {"type": "text-scalar", "value": items[0]}
        case "array" if old["dtype"] in ("text", "object"):
            return {
                "type": f"{old['dtype']}-array",
                "shape": old["shape"],
                "items": items,
            }
        case "generator":
            return {
                "type": kind,
                "legacy": old["is_legacy"],
                "state": _value(old["state"]),
            }
        case "scipy":
            return {"type": "scipy-family", "name": old["name"]}
        case "atoms":
            return {
                "type": "scipy-atoms",
                "values": items[0],
                "probabilities": items[1],
            }
        case "frozen":
            return {
                "type": "scipy-frozen",
                "family": _value(old["family"]),
                "arguments": items,
                "keywords": _values(old["fields"]),
            }
    return dict(old)


def _values(olds: Json) -> Json:
    return {name: _value(old) for name, old in olds.items()}


def _field(old: Old) -> Any:
    """Rewrite a value whose type format 2 knows from its place."""
    if not isinstance(old, dict):
        return old
    match old["type"]:
        case "array":
            return old["items"] if "items" in old else _packed(old)
        case "scalar":
            return old["items"][0] if "items" in old else _numbers(old).item()
        case "list" | "tuple":
            return [_field(item) for item in old["items"]]
        case "dict":
            return {key: _field(item) for key, item in _mapping(old).items()}
        case "scipy":
            return old["name"]
        case "part":
            return _part(old["class"], old["fields"])
    return _value(old)


def _renamed(olds: Json, names: str) -> Json:
    pairs = (name.split("=") for name in names.split())
    return {pair[0]: _field(olds[pair[-1]]) for pair in pairs}


def _unknown(name: Any) -> RefusedError:
    problem = f"holds a {name!r}, which this version of skcopula does not have"
    return RefusedError(_HERE, problem)


def _part(name: str, fields: Json) -> Any:
    if name == "Estimate":
        return _estimate(fields)
    if name == "Scale":
        return _field(fields["margin"])
    if name not in _PARTS:
        raise _unknown(name)
    tag, names = _PARTS[name]
    new = _renamed(fields, names)
    if name == "EmpiricalMargin":
        spans = [fields["lowest"], fields["highest"]]
        new["ties"] = None if spans[0] is spans[1] else [*map(_field, spans)]
    if name == "Column":
        new["censored"] = [False, False]
    if name == "ScorePool":
        new["orders"] = [None] * len(new["margins"])
    return {"type": tag, **new} if tag else new


def _estimate(fields: Json, selection: Json | None = None) -> Json:
    name, law = fields["family"]["class"], fields["law"]
    while law["class"] == "ReflectedLaw":
        law = law["fields"]["source"]
    attributes = _mapping(fields["attributes"])
    _check_law(law, name, attributes)
    if "results_" in attributes:
        selection = {k: attributes.pop(k) for k in ("results_", "best_index_")}
    parameters = {
        "vine" if key == "_text" else key[:-1]: (
            _value(old) if key in ("shocks_", "tree_") else _field(old)
        )
        for key, old in attributes.items()
    } | _renamed(law["fields"], _IN_LAW.get(name, ""))
    if name == "MarshallOlkinCopula":
        parameters = dict.fromkeys(["alpha", "beta", "shocks"]) | parameters
    if parameters.keys() & {"corr", "vine", "shares"}:
        parameters["n_parameters"] = _field(fields["n_parameters"])
    return {
        "family": _estimator(fields["family"]),
        "parameters": parameters,
        "fixed": False,
        "missing": None,
        "n_columns": _dimension(fields["law"]),
        "selection": selection
        and _renamed(selection, "results=results_ best=best_index_"),
        **_renamed(fields, "parts warnings=cautions training"),
    }


def _dimension(law: Old) -> Any:
    fields = law["fields"]
    for name in ("corr", "atoms", "starts", "hits", "flipped"):
        if name in fields:
            return fields[name]["shape"][-1]
    if "parts" in fields:
        return _dimension(fields["parts"]["items"][0])
    if "order" in fields:
        return len(fields["order"]["items"])
    return _field(fields.get("dim", 2))


def _require_equal(name: str, first: Old, second: Old) -> None:
    first, second = _numbers(first), _numbers(second)
    require(
        np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-9, 0),
        f"the copies of {name} disagree",
    )


def _check_law(law: Old, family: str, attributes: Json) -> None:
    """Refuse a law that is not the one which is about to be rebuilt in its place."""
    fields = law["fields"]
    if law["class"] == "ConvexLaw":
        _require_equal("the sum of weights", _numbers(fields["weights"]).sum(), 1.0)
    elif law["class"].removesuffix("Law") == family.removesuffix("Copula"):
        for name in ("theta", "delta", "alpha", "beta", "corr", "df"):
            if name in fields and f"{name}_" in attributes:
                old, new = _numbers(fields[name]), _numbers(attributes[f"{name}_"])
                # Frank's law at -theta was its law at theta, reflected.
                is_mirrored = family == "FrankCopula"
                _require_equal(
                    name, *(np.abs([old, new]) if is_mirrored else (old, new))
                )


def _estimator(old: Old) -> Json:
    name, state = old["class"], old["state"]
    # The names of public classes are those of every later version.
    kind = vars(sys.modules["skcopula"]).get(name)
    if not isinstance(kind, type) or kind not in ESTIMATOR.tags:
        raise _unknown(name)
    output = state.get("_sklearn_output_config")
    extras = {
        "output": output and _mapping(output).get("transform"),
        "requests": {k: _values(_mapping(v)) for k, v in old["requests"].items()},
        "attributes": {
            key: _value(item)
            for key, item in state.items()
            if not (key.startswith("_") or key in _FITTED)
        },
    }
    # An argument that is newer than format 1 gets its default.
    defaults = default_settings(kind).items()
    newer = {k: v for k, v in defaults if isinstance(v, str | int | float | None)}
    is_fitted = "n_features_in_" in state
    return {
        "type": ESTIMATOR.tags[kind],
        "settings": newer | _values(old["params"]),
        "fit": {"columns": _columns(state), **_fit(name, state)} if is_fitted else None,
        "extras": extras if any(extras.values()) else None,
    }


def _columns(state: Json) -> Json | None:
    is_named = "feature_names_in_" in state
    if not is_named and "_column_labels" not in state:
        return None
    return {
        "count": _field(state["n_features_in_"]),
        "labels": _field(state["feature_names_in_" if is_named else "_column_labels"]),
        "named": is_named,
        "library": None,
        **dict.fromkeys(
            ["dtypes", "types", "categories", "heaps", "whole", "declared"]
        ),
    }


def _fit(name: str, state: Json) -> Json:
    match name:
        case "PseudoObservations":
            return _renamed(state, "margins=_margins")
        case "CopulaRegressor":
            names = "features=_features margins=_scales copula=copula_"
            return _renamed(state, names) | {"nominal": None, "mixtures": None}
        case "CopulaMarkovChain":
            return _renamed(state, "margin=_scale copula=copula_")
        case "CopulaAgglomeration":
            names = "similarity=similarity_ linkage=linkage_matrix_ medoids=medoids_"
            return _renamed(state, f"{names} pools=_pools") | {"rows": None}
        case "CopulaDiscriminantAnalysis":
            return _values({"classes": state["classes_"], "mixture": state["_mixture"]})
        case "JointDistribution":
            return _joint(state)
        case "CopulaMixture":
            return _mixture(state)
        case "CovariateCopula":
            return _covariates(state)
    fields = state["_fitted"]["fields"]
    for key, old in _mapping(fields["attributes"]).items():
        if key in ("theta_", "delta_", "alpha_", "beta_", "corr_", "df_", "weights_"):
            _require_equal(key, state.get(key, old), old)
    return {
        "copula": _estimate(fields, state if name == "CopulaSelector" else None),
        "margins": _field(state["_learned_margins"]),
    }


def _joint(state: Json) -> Json:
    copula, is_part = state["copula_"], "_training" not in state
    is_selected = copula["class"] == "CopulaSelector"
    return {
        "margins": _field(state["margins_"]),
        "copula": _field(state["_model"]["fields"]["copula"]),
        "nominal": None,
        "selector": _estimator(copula | {"state": {}}) if is_selected else None,
        "shared_n_parameters": _field(state["n_parameters_"]) if is_part else None,
        "training": _field(state.get("_training")),
    }


def _mixture(state: Json) -> Json:
    is_varying, constants = _numbers(state["_varying"]), _numbers(state["_constants"])
    # It scored by components_, which a user may have put in another order.
    joints, components = state["components_"]["items"], []
    for joint in joints:
        model = joint["state"]["_model"]["fields"]
        margins = _field(model["margins"])
        for j in np.flatnonzero(~is_varying).tolist():
            margins.insert(j, {"type": "constant", "value": float(constants[j])})
        count = _renamed(joint["state"], "n_parameters=n_parameters_")
        components.append({"margins": margins, **_renamed(model, "copula"), **count})
    # Each component also held the families and the prior that refitted it. Those are now
    # derived from the settings and the rows, so only the kind of the components is kept.
    kinds = {component["class"] for component in state["_components"]["items"]}
    structure = {"PooledComponent": "pooled", "SharingComponent": "shared"}.get(
        min(kinds)
    )
    return {
        "components": components,
        "clusters": list(range(len(joints))),
        "structure": structure or "free",
        "contamination": {
            **{
                f"{side}_fences": [None] * len(is_varying)
                for side in ("lower", "upper")
            },
            "weight": 0.0,
            "margins": [],
        },
        "description": None,
        "outliers": [],
        "margins_setting": _value(joints[0]["params"]["margins"]),
        **_renamed(
            state,
            "weights=weights_ n_rows=_n_rows converged=converged_ results=results_ "
            "trace=log_likelihood_trace_ objective_trace=log_likelihood_trace_ "
            "labels=labels_ stream=_stream",
        ),
    }


def _covariates(state: Json) -> Json:
    fit = state["_fit"]["fields"]
    return {
        **_renamed(state, "covariates=_covariates empirical_margins=_learned_margins"),
        **_renamed(
            fit,
            "means=centres sds=spreads ranked=is_ranked responses=Y "
            "standardized_covariates=Z weights",
        ),
        **_renamed(
            fit["model"]["fields"],
            "copula varying coefficients regressed_margins=margins",
        ),
    }
