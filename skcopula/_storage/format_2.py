"""Rewrites a format-2 model as a format-3 one.

It turns JSON into JSON and builds nothing, so the result is checked as any other file is.
"""

from typing import Any

from skcopula._storage.fields import Place

Json = dict[str, Any]

_RELATED = ("mixture", "imputer", "synthesizer", "outlier-detector")
_NEW_SETTINGS: dict[str, Json] = {tag: {"relations": "auto"} for tag in _RELATED}
_NEW_SETTINGS["mixture"] |= {"adjust_for": None, "min_cluster_size": None}
_NEW_SETTINGS["synthesizer"] |= {"verbose": 0}
_NEW_SETTINGS["outlier-detector"] |= {"verbose": 0}
_NEW_SETTINGS |= {
    tag: {"verbose": 0} for tag in ("joint-distribution", "regressor", "vine")
}
_NEW_SETTINGS["imputer"] |= {
    "bounds": None,
    "add_indicator": False,
    "keep_empty_features": False,
    "verbose": 0,
}
_SCHEMA = {"count", "labels", "named", "library", "dtypes", "types", "categories"}
_NEW_IN_SCHEMA = dict.fromkeys(["formats", "grids", "label_parts", "label_levels"])
_NONE_FOUND: Json = {
    "relations": {"rules": [], "supports": [], "grids": [], "is_signed": []}
}
_NEW_FIELDS: dict[str, Json] = {
    "mixture": _NONE_FOUND
    | dict.fromkeys(["free", "adjustment", "adjusted", "tried", "censored"]),
    "imputer": {**_NONE_FOUND, "forests": None, "indicated": [], "linear": None},
    "synthesizer": {**_NONE_FOUND, "forests": None},
    "outlier-detector": {**_NONE_FOUND, "penalty": 0.0},
}


def migrate(description: Any) -> Any:
    """Return the description, with every estimator within it rewritten."""
    with Place("model").checking():
        try:
            return _rewritten(description)
        except KeyError as error:
            raise ValueError(f"an estimator lacks the field {error}") from error


def _rewritten(data: Any) -> Any:
    if isinstance(data, list):
        return [_rewritten(item) for item in data]
    if not isinstance(data, dict):
        return data
    data = {name: _rewritten(item) for name, item in data.items()}
    if isinstance(rows := data.get("training"), dict) and "weights" in rows:
        rows["truncation"] = None
    if data.keys() == _SCHEMA | {"heaps", "whole", "declared"}:
        return data | _NEW_IN_SCHEMA
    if data.keys() != {"type", "settings", "fit", "extras"}:
        return data
    data["settings"] = data["settings"] | _NEW_SETTINGS.get(data["type"], {})
    if data["fit"] is not None:
        data["fit"] = data["fit"] | _NEW_FIELDS.get(data["type"], {})
        if data["type"] in ("mixture", "discriminant-analysis"):
            _give_types(data["fit"]["columns"])
        if data["type"] == "mixture":
            # Its intervals were integrated in the order of the columns.
            width = len(data["fit"]["contamination"]["lower_fences"])
            data["fit"]["column_order"] = list(range(width))
            if description := data["fit"]["description"]:
                description.update(blanks=None, overall=None, alone=None)
    return data


def _give_types(columns: Json) -> None:
    """Mark as continuous the columns of a model from before there were types."""
    if columns["types"] is None and 0 < (count := columns["count"]) < 10**6:
        columns["types"], columns["whole"] = ["continuous"] * count, [False] * count
        columns["categories"] = columns["declared"] = [None] * count
        columns["heaps"] = [[]] * count
