"""``save`` and ``load``: the file around a model's objects."""

import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from skcopula._storage.classes import estimator_classes
from skcopula._storage.reader import Reader, RefusedError
from skcopula._storage.writer import Writer
from skcopula._version import __version__

_FORMAT = "skcopula model"
FORMAT_VERSION = 1


def checksum(objects: Any) -> str:
    """Return a digest that spacing, encoding and the order of keys do not change."""
    text = json.dumps(objects, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file that every later version of skcopula can open.

    The file is replaced in one step: if saving fails, an earlier one stays as it was.
    A fitted copula or joint distribution holds its training rows or their ranks, and so
    does its file.

    Parameters
    ----------
    model : estimator
        Any estimator of this package, fitted or not.
    path : str or path-like
        The file to write, in a folder that exists.

    Raises
    ------
    ValueError
        If the model holds a function, or an object of another library such as a
        cross-validation splitter. The message names it.

    Examples
    --------
    >>> import tempfile
    >>> import skcopula
    >>> fitted = skcopula.FrankCopula().fit(skcopula.FrankCopula(5).rvs(100, 0))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     skcopula.save(fitted, f"{folder}/frank.json")
    ...     skcopula.load(f"{folder}/frank.json").theta_ == fitted.theta_
    True
    """
    if type(model) not in estimator_classes().values():
        raise ValueError(
            "save(model, path) takes one of skcopula's own estimators, but got an object "
            f"of the class {type(model).__name__!r}. Of a Pipeline save the steps, and "
            "of a search its best_estimator_; for a subclass, use pickle."
        )
    target, writer = _as_path(path), Writer()
    writer.write(model, type(model).__name__)
    header = {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": checksum(writer.objects),
    }
    lines = ",\n".join(json.dumps(entry, allow_nan=False) for entry in writer.objects)
    _replace(target, f'{json.dumps(header)[:-1]}, "objects": [\n{lines}\n]}}\n')


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that :func:`save` wrote, with this version or an earlier one.

    Loading runs no code from the file. It builds only this package's classes, arrays
    and SciPy's named distributions.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    estimator
        It scores and draws as the one that was saved.

    Raises
    ------
    ValueError
        If the file is cut short, changed, not a model, nested too deeply, or in a newer
        format. The message says which.
    """
    source = _as_path(path)
    try:
        return _build(_parse(source.read_bytes()))
    except RefusedError as error:
        raise ValueError(
            f"Cannot load {str(source)!r}: it {error}."
        ) from error.__cause__
    except RecursionError:
        raise ValueError(
            f"Cannot load {str(source)!r}: it is nested too deeply."
        ) from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file; got {path!r}.")
    return Path(path)


def _replace(path: Path, text: str) -> None:
    """Write a file beside the target, and then move it into place."""
    target = path.resolve()  # a link keeps pointing at the model
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(path)!r}: its folder is missing.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot save to {str(path)!r}: it is a folder or a device.")
    draft = target.with_name(f".skcopula-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(text.encode("ascii"))
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _parse(content: bytes) -> dict[str, Any]:
    """Return the document, if it is an intact model in a format that is known."""
    try:
        document = json.loads(content)
    except ValueError as error:
        if _FORMAT.encode() in content[:200]:
            raise RefusedError(f"is cut short or damaged ({error})") from error
        hint = "; it looks like a pickle" if content[:1] == b"\x80" else ""
        state = "is not JSON" if content.strip() else "is empty"
        raise RefusedError(
            f"{state}, so skcopula.save did not write it{hint}"
        ) from error
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise RefusedError("is JSON, but not a model that skcopula.save wrote")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise RefusedError(f"is damaged: its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise RefusedError(
            f"has format {version}, from skcopula {document.get('written_by')}, but "
            f"skcopula {__version__} reads formats up to {FORMAT_VERSION}. Upgrade skcopula"
        )
    if document.get("sha256") != checksum(document.get("objects")):
        raise RefusedError(
            "was changed after it was saved: its checksum does not match"
        )
    return document


def _build(document: dict[str, Any]) -> Any:
    reader, model = Reader(), None
    try:
        for entry in document["objects"]:
            model = reader.add(entry)
    except RefusedError as error:
        raise RefusedError(
            f"{error} (it was written by skcopula {document.get('written_by')})"
        ) from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise RefusedError(f"is damaged: {type(error).__name__}: {error}") from error
    if type(model) not in estimator_classes().values():
        raise RefusedError("is damaged: its last object is not an estimator")
    return model
