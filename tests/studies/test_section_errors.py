"""What a study says when its section only approximates the specimen."""

from types import SimpleNamespace

import pandas as pd
import pytest

import heatsight as hs
from heatsight.problems.studies import section_errors
from heatsight.problems.studies.design import Design


@pytest.mark.parametrize(
    ("contrast", "tolerance", "stated"),
    [(0.9999, 5e-3, None), (1.004, 5e-3, None), (0.97, 5e-3, "-3.0%"), (0.9997, 1e-4, "-0.03%")],
)
def test_only_an_error_above_the_tolerance_is_stated(monkeypatch, contrast, tolerance, stated):
    flaw = hs.Delamination(at=("10 mm", "10 mm"), diameter="10 mm", depth="1 mm")
    model = hs.Model(
        specimen=hs.Block(
            size=("20 mm", "20 mm", "4 mm"),
            material="carbon_laminate",
            delaminations=flaw,
            axisymmetric=True,
        ),
        boundaries={
            "lamp": hs.Flux(on="top", flux=500, schedule=hs.Sine(frequency=0.01, mean=1)),
            "air": hs.Convection(on="top", h=10, ambient="20 degC"),
        },
        probes={"over": hs.Probe(at=("10 mm", "10 mm"))},
        solver=hs.Solver(tolerance=tolerance),
    )
    study = hs.Study(vary={"boundaries.air.h": [10]})
    solid = SimpleNamespace(columns={"over_contrast_K": [1.0]})
    monkeypatch.setattr(section_errors, "Runner", lambda *_: lambda job: solid)
    table = pd.DataFrame({"over_contrast_K": [contrast]})
    messages = list(section_errors.errors_of_sections(Design(model, study), study, table))
    expected = [f"specimen.axisymmetric is {stated} off"] if stated else []
    assert [message.split(" in case")[0] for message in messages] == expected
