"""Writes a release's files and their answers: ``python -m tests.storage.write_files``.

Run it once for each release. Later versions must open the files as they are.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcopula as sk
from tests.storage.models import RECIPES, answers, make

FOLDER = Path(__file__).with_name("format_3")


def as_record(X):
    if isinstance(X, pd.DataFrame):
        dates = list(X.select_dtypes("datetimetz"))
        return {
            "columns": X[:8].astype(dict.fromkeys(dates, str)).to_dict("list"),
            "dates": dates,
        }
    return {"rows": X[:8].tolist()}


def rows_of(record):
    if "columns" in record:
        X = pd.DataFrame(record["columns"])
        return X.assign(
            **{name: pd.to_datetime(X[name]) for name in record.get("dates", [])}
        )
    return np.array(record["rows"])


def records():
    for name in RECIPES:
        model, X = make(name)
        for stem, keeps_rows in [(name, True), (f"{name}-without-rows", False)]:
            if not keeps_rows and name[0].isupper() and name != "CopulaSelector":
                continue  # the families leave out their rows in the same way
            path, rows = FOLDER / f"{stem}.json", as_record(X)
            try:
                sk.save(model, path, training_data=keeps_rows)
                found = answers(model if keeps_rows else sk.load(path), rows_of(rows))
            except ValueError:
                if keeps_rows:
                    raise
                path.unlink(missing_ok=True)  # it cannot answer without its rows
                continue
            lists = {method: value.tolist() for method, value in found.items()}
            yield {"name": stem, **rows, "answers": lists}


if __name__ == "__main__":
    FOLDER.mkdir()  # refuses to overwrite a release's files
    warnings.simplefilter("ignore")
    lines = [json.dumps(record, default=str) + "\n" for record in records()]
    (FOLDER / "answers.jsonl").write_text("".join(lines))
