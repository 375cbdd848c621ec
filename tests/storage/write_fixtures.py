"""Adds the models that the current format has no file for. Existing files never change.

Run it from the root of the repository: ``python -m tests.storage.write_fixtures``.
"""

import json
from pathlib import Path

import skcopula as sk
from skcopula._storage.files import FORMAT_VERSION
from tests.storage.models import RECIPES, answers, make

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name in RECIPES:
        if not (folder / f"{name}.json").exists():
            model, X = make(name)
            sk.save(model, folder / f"{name}.json")
            rows = X[:4]
            record = {
                "name": name,
                "columns": list(getattr(rows, "columns", [])),
                "rows": getattr(rows, "values", rows).tolist(),
                "answers": {k: v.tolist() for k, v in answers(model, rows).items()},
            }
            with (folder / "answers.jsonl").open("a", encoding="ascii") as file:
                print(json.dumps(record), file=file)
