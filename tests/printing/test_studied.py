import pytest
from support import CASES, reference

import heatsight as hs


def test_a_study_of_a_print_tabulates_its_last_layer():
    wall = hs.load(CASES / "wall.toml").with_values({"specimen.layers": 3})
    table = hs.study(wall, vary={"deposition.layer_time": ["20 s", "30.39 s"]}).table
    assert table["top_degC"][1] == pytest.approx(reference("wall.csv")["top_degC"][2], abs=0.8)
    assert table["mean_degC"][0] > table["mean_degC"][1]
