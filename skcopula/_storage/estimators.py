"""What the file of every estimator has: its settings, its fit, and scikit-learn's extras."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from sklearn import config_context

from skcopula._data.dataset import is_series
from skcopula._storage.comparison import state_of
from skcopula._storage.fields import (
    TEXT,
    Field,
    Named,
    Nullable,
    Place,
    Record,
    RefusedError,
    not_storable,
    require,
    split_tag,
)
from skcopula._storage.left_out import gives_rows_away
from skcopula._storage.values import VALUE

_ROUTED_METHODS = ("fit", "partial_fit", "score", "predict", "transform")


@cache
def default_settings(kind: type) -> dict[str, Any]:
    """Return the public arguments of a constructor, with their defaults."""
    return {k: p.default for k, p in inspect.signature(kind).parameters.items()}


def _requests_of(estimator: Any) -> dict[str, Any]:
    if "_metadata_request" not in vars(estimator):
        return {}
    routing = estimator.get_metadata_routing()
    return {
        method: dict(getattr(routing, method).requests)
        for method in _ROUTED_METHODS
        if hasattr(estimator, f"set_{method}_request")
    }


def _with_extras(estimator: Any, output: Any, requests: Any, attributes: Any) -> Any:
    if output is not None:
        estimator.set_output(transform=output)
    for method, aliases in requests.items():
        require(method in _ROUTED_METHODS, f"it routes metadata to {method!r}")
        with config_context(enable_metadata_routing=True):
            getattr(estimator, f"set_{method}_request")(**aliases)
    for name, value in attributes.items():
        is_taken = name in vars(estimator) or hasattr(type(estimator), name)
        require(not (is_taken or name.startswith("_")), f"it replaces {name!r}")
        setattr(estimator, name, value)
    return estimator


EXTRAS = Record(
    _with_extras,
    {
        "output": Nullable(TEXT),
        "requests": Named(Named(VALUE)),
        "attributes": Named(VALUE),
    },
)


@dataclass(frozen=True)
class Kind:
    """How one class of estimator is stored."""

    estimator: type
    # Its builder gets the unfitted estimator first.
    fit: Record
    # For training_data=False: returns the settings that replace those about single rows,
    # or refuses.
    without_rows: Callable[[Any, Place], dict[str, Any]] = lambda *_: {}


class Estimators(Field):
    """Any estimator of the package, fitted or not."""

    def __init__(self) -> None:
        self.records: dict[str, Kind] = {}
        self.tags: dict[type, str] = {}

    def add(self, tag: str, estimator: type, fit: Record, **options: Any) -> None:
        """Enter a class; the arguments after the tag are those of :class:`Kind`."""
        self.records[tag] = Kind(estimator, fit, **options)
        self.tags[estimator] = tag

    def write(self, value: Any, place: Place) -> Any:
        if type(value) not in self.tags:
            raise not_storable(value, place)
        tag, place = self.tags[type(value)], place.deeper()
        kind, settings = self.records[tag], value.get_params(deep=False)
        rebuilt, fit = kind.estimator(**settings), None
        if not place.training_data:
            settings |= kind.without_rows(value, place)
        if is_series(margins := settings.get("margins")):
            # Its index names the columns. Every other series is read by position.
            place.expect(margins.index.is_unique, "free of repeated labels", "margins")
            settings["margins"] = dict(margins.items())
        written = {k: VALUE.write(item, place / k) for k, item in settings.items()}
        if "n_features_in_" in vars(value):
            values = kind.fit.values_of(value, place)
            fit = kind.fit.write_values(values, place / "fit")
            kind.fit.make(values, place / "fit", rebuilt)
        extras = self._extras(value, rebuilt, place)
        place.expect_same(value, EXTRAS.make(extras, place, rebuilt))
        return {
            "type": tag,
            "settings": written,
            "fit": fit,
            "extras": EXTRAS.write_values(extras, place)
            if any(extras.values())
            else None,
        }

    def _extras(self, value: Any, rebuilt: Any, place: Place) -> dict[str, Any]:
        own = {
            name: item
            for name, item in state_of(value).items()
            if not (name.startswith("_") or name in vars(rebuilt))
        }
        if own and not place.training_data:
            what = f"the attribute {min(own)!r}, whose contents skcopula does not know"
            raise gives_rows_away(place, what, "Delete it")
        return {
            "output": vars(value).get("_sklearn_output_config", {}).get("transform"),
            "requests": _requests_of(value),
            "attributes": own,
        }

    def read(self, data: Any, place: Place) -> Any:
        tag, data = split_tag(data, place, self.records, "an estimator")
        kind, place = self.records[tag], place.deeper()
        place.expect_fields(data, ["settings", "fit", "extras"])
        inner = place / "settings"
        inner.expect_fields(data["settings"], default_settings(kind.estimator))
        # As in a constructor, settings are checked when they are used.
        estimator = kind.estimator(**Named(VALUE).read(data["settings"], inner))
        for name, record in [("fit", kind.fit), ("extras", EXTRAS)]:
            if data[name] is not None:
                values = record.read_values(data[name], place / name)
                record.make(values, place / name, estimator)
        return estimator


ESTIMATOR = Estimators()
VALUE.models.append(ESTIMATOR)


@dataclass(frozen=True)
class EstimatorOf(Field):
    """An estimator of one class or of a few, which must be fitted or must not be."""

    base: type | tuple[type, ...]
    is_fitted: bool

    def write(self, value: Any, place: Place) -> Any:
        return ESTIMATOR.write(value, place)

    def read(self, data: Any, place: Place) -> Any:
        estimator = ESTIMATOR.read(data, place)
        if not isinstance(estimator, self.base):
            raise RefusedError(place, f"cannot be of the type {data['type']!r}")
        if (data["fit"] is not None) != self.is_fitted:
            raise RefusedError(place, f"must be {'' if self.is_fitted else 'un'}fitted")
        return estimator
