"""Users' own specimens: from a function, from a script that a case names, and from a package."""

import os
import pickle
import signal
import subprocess
import sys
import tomllib

import gmsh
import numpy as np
import pytest
from measures import area, volume
from numpy import pi
from support import CASES, ROOT

import heatsight as hs
from heatsight import paths
from heatsight.meshes.sizing import Sizing
from heatsight.meshes.specimen import Specimen
from heatsight.units import Plain


@hs.specimen
def pinned_plate(occ, side="40 mm", pin=0.01, rise: Plain = 2, crack=False):
    plate = occ.addBox(0, 0, 0, side, side, 0.005)
    rod = occ.addCylinder(side / 2, side / 2, 0, 0, 0, rise * pin, pin / 2)
    names = {
        "plate": plate,
        "rod": rod,
        "shank": hs.Faces(curved=True, z=("5 mm", 1)),
        "fit": hs.Faces(curved=True, z=(0, "5 mm")),
        "deck": hs.Faces(normal=(0, 0, 1), region="plate"),
        "heater": (2, occ.addRectangle(0.001, 0.001, 0, 0.004, 0.005)),
    }
    return names | ({"crack": (2, occ.addDisk(0.008, 0.03, 0.002, 0.003, 0.003))} if crack else {})


def test_solids_are_fragmented_and_named():
    specimen = pinned_plate(crack=True, faces={"ends": [hs.Faces(x="min"), hs.Faces(x=0.04)]})
    named, disc = specimen.mesh(), pi * 0.005**2
    assert volume(named, "rod") == pytest.approx(disc * 0.02, rel=1e-4)
    assert volume(named, "plate") == pytest.approx((0.0016 - disc) * 0.005, rel=1e-4)
    assert named.fillings["rod"].material == "rod"
    assert set(named.interfaces) == {"fit", "crack"}
    expected = {"shank": pi * 1.5e-4, "fit": pi * 5e-5, "deck": 0.0016 - disc, "top": disc}
    expected |= {"heater": 2e-5, "crack": pi * 9e-6, "ends": 4e-4, "bottom": 0.0016}
    assert {name: area(named, name) for name in expected} == pytest.approx(expected, rel=1e-4)
    np.testing.assert_allclose(specimen.bounds(), [(0, 0, 0), (0.04, 0.04, 0.02)], atol=1e-12)
    assert [specimen.top_at(at) for at in ((0.01, 0.01), (0.02, 0.02))] == pytest.approx(
        [0.005, 0.02]
    )


def test_arguments_are_paths_with_units():
    specimen = pinned_plate(material={"plate": "a", "rod": "b"})
    units = {path: number.quantity.unit for path, number in paths.numbers(specimen)}
    assert units == {"side": "m", "pin": "m", "rise": ""}
    assert paths.with_values(specimen, {"pin": "5 mm"}).bounds()[1, 2] == pytest.approx(0.01)
    with pytest.raises(hs.InputError, match="side: must be above 0"):
        pinned_plate(side="-1 mm")


def test_a_curved_top_and_a_closed_cavity():
    @hs.specimen
    def shell(occ):
        return {
            "body": occ.cut([(3, occ.addSphere(0, 0, 0, 1))], [(3, occ.addSphere(0, 0, 0, 0.5))])
        }

    named = shell().mesh()
    assert (area(named, "all"), area(named, "cavities")) == pytest.approx((4 * pi, pi), rel=1e-4)
    assert shell().top_at((0.6, 0)) == pytest.approx(0.8, abs=1e-3)
    with pytest.raises(hs.InputError, match="no material under"):
        shell().top_at((0.9, 0.9))


def test_a_drawing_in_the_plane_is_two_dimensional():
    @hs.specimen
    def coin(occ, radius=0.01):
        return {"body": occ.addDisk(0, 0, 0, radius, radius), "rim": hs.Faces()}

    named = coin().mesh()
    assert (volume(named), area(named, "rim")) == pytest.approx((pi * 1e-4, pi * 0.02), rel=1e-4)


def cube(occ, x=0):
    return occ.addBox(x, 0, 0, 1, 1, 1)


@pytest.mark.parametrize(
    ("drawing", "message"),
    [
        (lambda occ: cube(occ), "must return names"),
        (lambda occ: {"a": cube(occ) + 7}, "is no solid"),
        (lambda occ: {"a": [cube(occ), cube(occ, 1)][0]}, "without a name"),
        (lambda occ: {"a": cube(occ), "b": cube(occ)}, "'a' is wholly covered"),
        (lambda occ: {"a": cube(occ), "f": hs.Faces(z=5)}, r"f: .* finds nothing"),
        (lambda occ: {"a": cube(occ), "f": hs.Faces(region="b")}, "unknown region 'b'"),
        (lambda occ: {"a": cube(occ), "s": (2, occ.addDisk(5, 0, 0, 1, 1))}, "outside the solids"),
        (lambda occ: {"a": occ.addSphere(0, 0, 0, -1)}, r"test_custom.py, line \d+"),
    ],
)
def test_mistakes_in_a_drawing(drawing, message):
    with pytest.raises(hs.InputError, match=message):
        hs.specimen(kind="mistaken")(drawing)().mesh()
    assert not gmsh.isInitialized()


def test_solids_that_do_not_touch_get_a_warning():
    with pytest.warns(hs.HeatsightWarning, match="2 pieces"):
        hs.specimen(kind="apart")(lambda occ: {"a": [cube(occ), cube(occ, 2)]})().mesh()


def test_a_built_in_kind_is_not_replaced():
    with pytest.raises(hs.InputError, match="built-in"):
        hs.specimen(kind="fin")(cube)


def test_a_callers_gmsh_is_left_alone(capfd):
    handler = signal.getsignal(signal.SIGINT)
    cells = len(pinned_plate().draw(Sizing()).cells)
    assert signal.getsignal(signal.SIGINT) is handler
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("theirs")
        cube(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.add("later")
        gmsh.model.setCurrent("theirs")
        options = {"Mesh.RecombineAll": 1, "Mesh.MeshSizeMax": 1e-3, "General.Terminal": 1}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        models = gmsh.model.list()
        assert len(pinned_plate().draw(Sizing()).cells) == cells
        assert (gmsh.model.list(), gmsh.model.getCurrent()) == (models, "theirs")
        assert gmsh.model.getEntities(3) == [(3, 1)]
        assert {name: gmsh.option.getNumber(name) for name in options} == options
    finally:
        gmsh.finalize()
    assert capfd.readouterr() == ("", "")


def test_a_case_names_a_script():
    model = hs.load(CASES / "bracket.toml")
    thicker = model.with_values({"specimen.wall": "6 mm"}).specimen
    expected = 0.006 * (0.03 * (0.12 - 0.006) - pi * 0.006**2)
    assert volume(thicker.mesh()) == pytest.approx(expected, rel=1e-4)
    assert pickle.loads(pickle.dumps(thicker)) == thicker == thicker.replace()
    assert Specimen.parse(paths.describe(thicker)) == thicker
    with pytest.raises(hs.InputError, match="Did you mean 'wall'"):
        thicker.replace(walls=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "defines no specimen"),
        ("\n1 / 0", "line 2: ZeroDivisionError"),
        ("def", "SyntaxError"),
    ],
)
def test_mistakes_in_a_script(tmp_path, text, message):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(hs.InputError, match=f"file: .*{message}"):
        Specimen.parse({"kind": "script", "file": tmp_path / "mine.py"})


def test_a_package_offers_a_specimen(tmp_path):
    """The example's metadata, laid out as pip would install it."""
    plugin = ROOT / "examples" / "plugin"
    entries = tomllib.loads((plugin / "pyproject.toml").read_text())["project"]["entry-points"]
    info = tmp_path / "heatsight_tube-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: heatsight-tube\nVersion: 1.0\n")
    target = entries["heatsight.specimens"]["tube"]
    (info / "entry_points.txt").write_text(f"[heatsight.specimens]\ntube = {target}\n")
    code = (
        "from heatsight.meshes.specimen import Specimen; from measures import area;"
        "print(area(Specimen.parse({'kind': 'tube', 'bore': '10 mm'}).mesh(), 'inside'))"
    )
    folders = os.pathsep.join(map(str, (tmp_path, plugin, ROOT / "tests" / "meshes")))
    found = subprocess.check_output(
        [sys.executable, "-B", "-c", code], env=os.environ | {"PYTHONPATH": folders}, text=True
    )
    assert float(found) == pytest.approx(pi * 0.01 * 0.1, rel=1e-4)


def test_types_follow_defaults_and_annotations():
    @hs.specimen
    def typed(a, b: float = 1, c="30 deg", d=("1 mm", 0), e: list[float] = (2,), n=3, s="round"):
        pass

    made = typed(a="-2 mm", e=["1 in"])
    found = {path: (float(x), x.quantity.unit) for path, x in paths.numbers(made)}
    lengths = {"a": -0.002, "b": 1, "d.0": 0.001, "d.1": 0, "e.0": 0.0254}
    assert found == {k: (v, "m") for k, v in lengths.items()} | {
        "c": (pytest.approx(pi / 6), "rad")
    }
    assert (made.n, made.s) == (3, "round")
