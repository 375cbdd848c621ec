"""Files that versions 0.2.0 and 0.3.0 wrote open, whole, and answer as they did there."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skcopula as sk
from tests.storage.models import answers, stored, walk
from tests.storage.write_files import rows_of

HERE, FORMATS = Path(__file__).parent, ("format_2", "format_3")
RECORDS = {
    f"{folder}/{record['name']}": record
    for folder in FORMATS
    for record in map(
        json.loads, (HERE / folder / "answers.jsonl").read_text().splitlines()
    )
}


def assert_same(found, expected):
    """Compare answers, whose cells may be numbers, or text that may spell numbers."""
    assert np.shape(found) == np.shape(expected)
    for own, wanted in zip(
        np.ravel(found), np.ravel(np.array(expected, object)), strict=True
    ):
        try:
            numbers = float(own), float(wanted)
        except (TypeError, ValueError):
            assert str(own) == str(wanted)
        else:
            assert_allclose(*numbers, rtol=1e-9, atol=1e-10)


@pytest.mark.filterwarnings(
    "ignore:.*tied at one value", "ignore:This model was fitted with"
)
@pytest.mark.parametrize("name", RECORDS)
def test_file_answers_as_it_did_and_loses_nothing(name, path):
    record, original = RECORDS[name], HERE / f"{name}.json"
    model = sk.load(original)
    found = answers(model, rows_of(record))
    assert found.keys() >= record["answers"].keys()
    for method, expected in record["answers"].items():
        assert_same(found[method], expected)
    again = stored(model, path, training_data=not name.endswith("without-rows"))
    fields = {steps for steps, _ in walk(json.loads(original.read_text())["model"])}
    assert fields <= {steps for steps, _ in walk(again)}


@pytest.mark.parametrize("folder", FORMATS)
def test_every_estimator_and_margin_is_in_a_file(folder):
    documents = (
        json.loads(path.read_text()) for path in (HERE / folder).glob("*.json")
    )
    members = (member for d in documents for _, member in walk(d["model"]))
    tags = {member.get("type") for member in members if isinstance(member, dict)}
    pinned = [
        line.split(": ")
        for line in (HERE / f"{folder}_names.txt").read_text().splitlines()
    ]
    wanted = {
        rest.split(" (")[0].strip()
        for group, rest in pinned
        if group in ("margin", "parameters", "fit")
    }
    # These hold a function, which no file can.
    assert wanted - tags == {"archimedean", "inversion", "quadratic-sections"}
