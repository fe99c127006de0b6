"""What a release stored opens whole. The folders are as `hs.save` wrote them, less the reports."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import heatsight as hs

FORMAT_1 = Path(__file__).with_name("format-1")
KINDS = ["run", "film", "print", "study", "fit", "map"]

# The fit and the map were given their data as arrays, which no release has stored with the case.
pytestmark = pytest.mark.filterwarnings(
    "error::heatsight.HeatsightWarning", "ignore:the case is loaded without data"
)


def assert_whole(node, value, arrays):
    """Every stored field is on the loaded record, under its stored name."""
    kind = node.get("is") if isinstance(node, dict) else None
    if kind == "record":
        assert dataclasses.is_dataclass(value)
        for name, part in node["parts"].items():
            assert_whole(part, getattr(value, name), arrays)
        for field in dataclasses.fields(value):
            assert hasattr(value, field.name)
    elif kind == "array":
        np.testing.assert_array_equal(value, arrays[node["key"]])
    elif kind == "tuple":
        for part, item in zip(node["items"], value, strict=True):
            assert_whole(part, item, arrays)
    elif kind == "dict":
        for (_, part), item in zip(node["items"], value.values(), strict=True):
            assert_whole(part, item, arrays)
    elif kind is not None:
        assert value is not None
    elif not isinstance(node, list):
        assert value == node


@pytest.mark.parametrize("kind", KINDS)
def test_every_stored_field_comes_back(kind):
    tree = json.loads((FORMAT_1 / kind / "result.json").read_text())["result"]
    with np.load(FORMAT_1 / kind / "result.npz") as arrays:
        assert_whole(tree, hs.load_result(FORMAT_1 / kind), arrays)


def test_a_film_of_format_2_comes_from_its_own_file():
    folder = FORMAT_1.with_name("format-2") / "film"
    stored, result = json.loads((folder / "result.json").read_text()), hs.load_result(folder)
    assert stored["format"] == 2
    with np.load(folder / "result.npz") as arrays, np.load(folder / "film.npz") as film:
        assert_whole(stored["result"], result, arrays)
        np.testing.assert_array_equal(result.frames, film["frames"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_result_saves_again_with_every_key_of_its_summary(kind, tmp_path):
    hs.save(hs.load_result(FORMAT_1 / kind), tmp_path)
    then, now = (json.loads((f / "summary.json").read_text()) for f in (FORMAT_1 / kind, tmp_path))
    assert then.keys() <= now.keys()
    assert (tmp_path / "report.html").stat().st_size
