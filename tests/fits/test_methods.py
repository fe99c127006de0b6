"""Each way to state a fit, on a slab whose exact solution makes the data."""

import numpy as np
import pytest

import heatsight as hs

K, FLUX, HEAT = "materials.m.conductivity", "boundaries.lamp.flux", "materials.m.specific_heat"
pytestmark = pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")


def near(estimate, truth, most):
    """Within 3.5 standard errors, which themselves are under the share `most` of the truth."""
    assert estimate.identifiable
    assert abs(estimate.value - truth) < 3.5 * estimate.std < 3.5 * most * abs(truth)


@pytest.mark.parametrize("solver", ["elements", "series"])
@pytest.mark.parametrize("method", ["least_squares", "nelder_mead"])
def test_far_start(slab, recorded, solver, method):
    start = slab.with_values({K: 8, FLUX: 1000, "solver.method": solver})
    result = hs.fit(start, data=recorded(), unknown=[K, FLUX], method=method)
    near(result.parameters[K], 2, 1e-3)
    near(result.parameters[FLUX], 4000, 1e-3)
    near(result.derived["materials.m.diffusivity"], 1e-6, 1e-3)
    assert result.rms == pytest.approx(0.02, rel=0.1)
    assert result.model.value(K) == result.parameters[K].value
    assert not result.warnings


def test_exact_data(slab, recorded):
    result = hs.fit(slab.with_values({K: 1}), data=recorded(noise=0), unknown=[K, FLUX])
    assert result.parameters[K].value == pytest.approx(2, rel=1e-4)
    assert not result.warnings


def test_errors_are_those_of_the_exact_derivatives(slab, recorded):
    def readings(**truth):
        return np.concatenate(list(recorded(noise=0, **truth).series.values()))

    slopes = np.c_[
        (readings(k=2.001) - readings(k=1.999)) / 0.002, readings(flux=4001) - readings()
    ]
    covariance = 0.05**2 * np.linalg.inv(slopes.T @ slopes)
    errors = np.sqrt(covariance.diagonal())
    timed = slab.replace(time=hs.Time(at=np.arange(1.0, 101)))
    planned = hs.fit(timed, unknown=[K, FLUX], expected_noise="50 mK")
    stated = hs.fit(slab, data=hs.Data(recording=recorded(0.04), noise=0.05), unknown=[K, FLUX])
    for result in (planned, stated):
        noise = [estimate.budget["noise"] for estimate in result.parameters.values()]
        assert noise == pytest.approx(errors, rel=0.01)
        assert result.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod(), abs=0.02)
    assert planned.planned and planned.parameters[K].value == 2


@pytest.mark.parametrize("method", ["least_squares", "nelder_mead"])
def test_offsets_and_a_late_start(slab, recorded, method):
    data = recorded(delay=1.7, errors=lambda t: np.array([0.4, -0.3, 0.0]))
    result = hs.fit(slab, data=data, unknown=[K, "data.shift"], offsets=True, method=method)
    near(result.parameters["data.shift"], -1.7, 0.01)
    near(result.parameters["offsets.front"], 0.4, 0.05)
    near(result.parameters["offsets.middle"], -0.3, 0.05)
    near(result.parameters[K], 2, 2e-3)
    assert result.model.data.shift == result.parameters["data.shift"].value


def test_rises(slab, recorded):
    data = hs.Data(recording=recorded(errors=lambda t: -20.0), quantity="rise")
    near(hs.fit(slab, data=data, unknown=K).parameters[K], 2, 1e-3)


def test_a_dimension_and_a_place(slab, recorded):
    unknown = ["specimen.size", "probes.middle"]
    result = hs.fit(slab, data=recorded(thickness=0.0115), unknown=unknown)
    near(result.parameters["specimen.size.0"], 0.0115, 1e-3)
    near(result.parameters["probes.middle.0"], 0.00575, 2e-3)


def test_a_bound_is_kept_and_reported(slab, recorded):
    start = slab.with_values({K: 1})
    with pytest.warns(hs.HeatsightWarning, match="sits on its upper bound"):
        result = hs.fit(start, data=recorded(), unknown=[K, FLUX], bounds={K: (0.5, "1.8 W/(m*K)")})
    assert result.parameters[K].value == pytest.approx(1.8)
    assert result.parameters[K].interval95[1] <= 1.8


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_robust_losses(slab, recorded, loss):
    data = recorded(errors=lambda t: np.outer(t % 17 == 0, [8.0, 0, 0]))
    plain = hs.fit(slab, data=data, unknown=[K, FLUX])
    assert abs(plain.parameters[K].value - 2) > 0.05
    assert any("outliers" in message for message in plain.warnings)
    near(hs.fit(slab, data=data, unknown=[K, FLUX], loss=loss).parameters[K], 2, 1e-3)


def test_what_only_ratios_fix_and_a_prior_cures(slab, recorded):
    start = slab.with_values({K: 1, HEAT: 3000})
    result = hs.fit(start, data=recorded(), unknown=[K, HEAT, FLUX])
    assert not any(estimate.identifiable for estimate in result.parameters.values())
    near(result.derived["materials.m.diffusivity"], 1e-6, 1e-3)
    assert not result.derived["materials.m.effusivity"].identifiable
    (message,) = result.warnings
    assert all(word in message for word in (K, HEAT, FLUX, "only their ratios", "one of them"))

    known = hs.fit(start, data=recorded(), unknown=[K, HEAT, FLUX], priors={FLUX: "2 %"})
    assert known.parameters[K].value == pytest.approx(2, rel=2e-3)
    assert known.parameters[K].std == pytest.approx(0.04, rel=0.02)


def test_stated_errors_reach_estimates_and_derived_values(slab, recorded):
    """The data fix k/(ρcL²) and q/(ρcL), so k goes with ρ·L², and the diffusivity with L² alone."""
    errors = {"specimen.size": "0.05 mm", "materials.m.density": "2 %"}
    result = hs.fit(slab, data=recorded(probes=1), unknown=[K, FLUX], errors=errors)
    k, diffusivity = result.parameters[K], result.derived["materials.m.diffusivity"]
    assert k.budget["specimen.size.0"] == pytest.approx(0.02, rel=0.02)
    assert k.budget["materials.m.density"] == pytest.approx(0.04, rel=0.02)
    assert k.std == pytest.approx(np.linalg.norm(list(k.budget.values())))
    assert diffusivity.budget["specimen.size.0"] == pytest.approx(1e-8, rel=0.02)
    assert diffusivity.budget["materials.m.density"] < 1e-11


def test_shared_and_own_unknowns(slab, recorded):
    experiments = {
        "thin": {"data": {"recording": recorded(flux=3000)}},
        "thick": {
            "data": {"recording": recorded(seed=1, flux=9000, thickness=0.02)},
            "values": {"specimen.size.0": 0.02, "probes.front": 0.02, "probes.middle": 0.01},
        },
    }
    result = hs.fit(slab.with_values({K: 1}), experiments=experiments, unknown=[K, FLUX], own=FLUX)
    near(result.parameters[K], 2, 1e-3)
    near(result.parameters[f"{FLUX}@thin"], 3000, 1e-3)
    near(result.parameters[f"{FLUX}@thick"], 9000, 1e-3)
    assert result.experiments["thick"].model.value(FLUX) == pytest.approx(9000, rel=3e-3)
    assert result.model.value(K) == result.parameters[K].value


def test_steady_states_with_tied_contacts(slab):
    """ΔT = q·(L/k + 2R), with the second resistance in a stack."""

    def experiment(thickness):
        layers = [hs.Layer(thickness=thickness, material="m")] * 2
        model = slab.replace(
            specimen=hs.Stack(layers=dict(zip("ab", layers, strict=True))),
            interfaces={"joint": hs.Contact(between=("a", "b"), resistance=1e-4)},
            boundaries=slab.boundaries
            | {"bed": hs.Temperature(on="bottom", temperature="20 degC", resistance=1e-4)},
            probes={"top": hs.Probe(on="top")},
        )
        rise = 4000 * (2 * thickness / 3 + 2 * 7e-4)
        return hs.Experiment(model=model, readings={"top": f"{20 + rise} degC"})

    experiments = [experiment(thickness) for thickness in (0.005, 0.01, 0.02)]
    joint, bed = "interfaces.joint.resistance", "boundaries.bed.resistance"
    tied = hs.fit(slab, experiments=experiments, unknown=[K, joint], tied={bed: joint})
    assert tied.parameters[K].value == pytest.approx(3, rel=1e-3)
    assert tied.parameters[joint].value == pytest.approx(7e-4, rel=1e-2)
    free = hs.fit(slab, experiments=experiments, unknown=[K, joint, bed])
    assert [e.identifiable for e in free.parameters.values()] == [True, False, False]
    assert "only their sum" in free.warnings[0]


def test_a_wrong_model_is_reported(slab, recorded):
    data = recorded(errors=lambda t: np.outer(np.sin(t / 15), [0, 0, 0.3]))
    with pytest.warns(hs.HeatsightWarning, match="have a pattern.*The worst is back"):
        assert hs.fit(slab, data=data, unknown=[K, FLUX]).widening > 2


def test_gaps_in_the_data(slab, recorded):
    data = recorded(errors=lambda t: np.where((t[:, None] + [0, 30, 60]) % 100 < 25, np.nan, 0))
    result = hs.fit(slab, data=data, unknown=[K, FLUX])
    near(result.parameters[K], 2, 1e-3)
    assert not result.warnings


def test_failure_to_converge_keeps_the_last_step(slab, recorded):
    with pytest.raises(hs.SolveError, match="did not converge") as caught:
        hs.fit(slab.with_values({K: 0.01}), data=recorded(), unknown=[K, FLUX], max_iterations=1)
    assert caught.value.partial.parameters[K].value > 0.01


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"unknown": "materials.m.conductivty"}, "fit.unknown.*Did you mean 'conductivity'"),
        ({"unknown": "boundaries.lamp.power"}, "is not set"),
        ({"unknown": "specimen.material"}, "must be a real number"),
        ({"unknown": "solver.tolerance"}, "is a setting"),
        ({"unknown": []}, "fit.unknown"),
        ({"bounds": {K: (3, 4)}}, "fit.bounds.*the start"),
        ({"bounds": {K: (3, 1)}}, "lowest, highest"),
        ({"bounds": {K: ("1 mm", 3)}}, "wrong dimension"),
        ({"bounds": {FLUX: (0, 1e4)}}, "fit.bounds: unknown parameter"),
        ({"priors": {K: {"value": 2, "std": 0}}}, "fit.priors"),
        ({"errors": {K: "1 %"}}, "under `priors`"),
        ({"errors": {"initial": "1 %"}}, "give it with a unit"),
        ({"tied": {FLUX: K}}, "give a `factor`"),
        ({"offsets": ["rear"]}, "unknown sensor 'rear'"),
        ({"own": K}, "needs `experiments`"),
        ({"subsets": 3}, "fewer than the 3 sensors"),
        ({"loss": "l2"}, "fit.loss"),
        ({"expected_noise": 0.1}, "no data yet"),
        ({"experiments": [{"values": {K: 1}}, {"values": {K: 3}}]}, "add it to `own`"),
    ],
)
def test_bad_settings(slab, recorded, settings, words):
    with pytest.raises(hs.InputError, match=words):
        hs.fit(slab, data=recorded(), **{"unknown": K} | settings)


def test_no_data(slab):
    with pytest.raises(hs.InputError, match=r"data: is required.*expected_noise"):
        hs.fit(slab, unknown=K)


def test_a_value_that_runs_to_zero(slab, recorded):
    """The slab gains heat that the model would have to get from negative losses."""
    air = hs.Convection(on="bottom", h=5, ambient="20 degC")
    model = slab.replace(boundaries=slab.boundaries | {"air": air})
    result = hs.fit(model, data=recorded(flux=4008), unknown="boundaries.air.h")
    assert result.parameters["boundaries.air.h"].value < 0.1
    assert any("lower bound, 0" in message for message in result.warnings)
