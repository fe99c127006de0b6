"""Bad input names its key and its cause."""

import pickle

import pytest
from support import CASES

import heatsight as hs
from heatsight.paths import describe, numbers

MISTAKES = [
    ({"initial": 25}, "initial: the temperature 25 needs its unit"),
    ({"initial": "-5 K"}, "initial: must be at least -273.15"),
    ({"initial": None}, "initial: is required"),
    ({"sources.crack.depth": "3 kg"}, "sources.crack.depth: '3 kg' has the wrong dimension"),
    ({"sources.crack.depth": "1,5 mm"}, "decimal point"),
    ({"sources.crack.depth": 12.7}, "sources.crack: .* is outside the specimen.*in metres"),
    ({"sources.crack.depth": 0}, "sources.crack: is a point on a probe"),
    ({"sources.crack.size": "1 m"}, "sources.crack: .* is outside"),
    ({"sources.crack.power": "5 W/m"}, "sources.crack.power: must be in W, as the specimen is 3-D"),
    ({"sources.crack.dept": 1}, "sources.crack: unknown key 'dept'. Did you mean 'depth'"),
    ({"sources.crack.schedule": {"kind": "puls"}}, "schedule.kind: .*Did you mean 'pulse'"),
    ({"probes.above.2": 25.4}, "probes.above: .* is outside the specimen"),
    ({"probes.above": (0.01, 0.01)}, "probes.above: needs 3 coordinates"),
    ({"materials.glass_epoxy.density": -1}, "density: must be above 0"),
    ({"materials.glass_epoxy.density": None}, "glass_epoxy.density: is required"),
    ({"materials.glass_epoxy.conductivity": float("nan")}, "conductivity: must be a finite"),
    ({"materials.glass_epoxy.conductivity": (1, 0, 1)}, r"conductivity\.1: must be above 0"),
    ({"materials.glass_epoxy.conductivity": [[1, 2], [2, 1]]}, "positive definite"),
    ({"materials.glass_epoxy.conductivity": (1, 2)}, "conductivity: needs three values"),
    ({"specimen.material": "glas_epoxy"}, "Did you mean 'glass_epoxy'"),
    ({"boundaries.air.on": "tpo"}, "boundaries.air.on: unknown face 'tpo'. Did you mean 'top'"),
    ({"boundaries.air.excluding": "all"}, "boundaries.air.on: covers no face"),
    ({"boundaries.air.ambient": hs.Pulse(duration=1)}, "ambient: .* must be temperatures"),
    ({"boundaries.air.h": lambda u: 1}, r"must take \(x\), \(t\) or \(x, t\)"),
    ({"boundaries.air.ambient": lambda x: -300}, "boundaries.air: <lambda> gives -300"),
    ({"time": None}, "crack.schedule: changes in time, but the problem is steady"),
    ({"time": None, "sources.crack.schedule": None, "boundaries.air.h": 0}, "way to lose heat"),
    ({"time.every": "1 ns"}, "time.every: .* HEATSIGHT_MAX_TIMES"),
    ({"solver.mesh_size": "1 um"}, "HEATSIGHT_MAX_UNKNOWNS"),
]


@pytest.mark.parametrize(("values", "message"), MISTAKES, ids=[m[:40] for _, m in MISTAKES])
def test_mistake(values, message):
    with pytest.raises(hs.InputError, match=message):
        hs.solve(hs.load(CASES / "flaw-point.toml").with_values(values))


def test_a_model_is_a_value():
    model = hs.load(CASES / "flaw-point.toml")
    assert hs.Model(**describe(model)) == model == pickle.loads(pickle.dumps(model))
    assert model.with_values({"sources.crack.depth": "1 mm"}) != model
    assert dict(numbers(model))["sources.crack.schedule.duration"] == 300
    assert model.unit("boundaries.air.h") == "W/(m^2*K)"
    with pytest.raises(TypeError, match="immutable"):
        model.probes["more"] = (0, 0, 0)
