"""Every mistake exits 2, and names the file, the key, the value and what is allowed."""

import pytest

import heatsight as hs
from heatsight import units

FLAW = '[sources.crack]\nkind = "flaw"\npower = 1\ndepth = 5\n[probes]'
MISTAKES = {
    "no unit": ('"20 degC"', "20", ["line 1:", "initial", '"20 degC"']),
    "dimension": ("= 1.0", '= "3 kg"', ["materials.glass.conductivity", "3 kg", "W/(m*K)"]),
    "millimetres": ('front = ["10 mm"]', "front = [10]", ["probes.front", "[10]", "millimetres"]),
    "flaw outside": ("[probes]", FLAW, ["sources.crack", "outside", "millimetres"]),
    "negative": ("2000", "-2000", ["line 10", "materials.glass.density", "-2000", "above 0"]),
    "nan": ("= 1.0", "= nan", ["conductivity", "nan", "finite"]),
    "face": ('"top"', '"tpo"', ["line 15", "boundaries.lamp.on", "Did you mean 'top'", "bottom"]),
    "key": ("density", "densty", ["line 10", "Did you mean 'density'"]),
    "table": ("[probes]", "[probe]", ["line 18", "Did you mean 'probes'"]),
    "kind": ('"flux"', '"flx"', ["boundaries.lamp.kind", "Did you mean 'flux'"]),
    "no loss": ('[time]\nend = "10 min"\nevery = "2 min"', "", ["boundaries", "lose heat"]),
    "times": ('"2 min"', '"1 ns"', ["time.every", "HEATSIGHT_MAX_TIMES"]),
    "unknowns": ("[time]", "[solver]\nmesh_size = 1e-12\n[time]", ["HEATSIGHT_MAX_UNKNOWNS"]),
    "arithmetic": ('"2 min"', '"1 s**9**9**9"', ["time.every", "can't read the unit"]),
    "code": ('"2 min"', "\"__import__('os')\"", ["time.every", "expected a number"]),
    "unquoted": ('"2 min"', "2 min", ["line 24", "every = 2 min", "in quotes"]),
    "comma": ("= 1.0", "= 1,05", ["line 9", "decimal point"]),
    "boolean": ("[time]", "[solver]\ndegree = true\n[time]", ["solver.degree", "whole number"]),
    "fraction": ("[time]", "[solver]\ndegree = 2.5\n[time]", ["must be a whole number, got 2.5"]),
    "empty": ('"top"', "[]", ["boundaries.lamp.on: must have at least 1 item"]),
    "file": ("[time]", "[data]\nfile = 3\n[time]", ["data.file: must be a file's name, got 3"]),
    "twice": ("density", "conductivity", ["line 10", "twice"]),
}


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(("old", "new", "expected"), MISTAKES.values(), ids=MISTAKES)
def test_in_a_case(command, old, new, expected, cli, case, tmp_path):
    case.write_text(case.read_text().replace(old, new))
    done = cli(command, case)
    assert done.code == 2 and not (tmp_path / "out").exists()
    assert [part for part in ("slab.toml", *expected) if part not in done.err] == [], done.err


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["rnu", "slab.toml"], "Did you mean 'run'"),
        (["run", "absent.toml"], "absent.toml does not exist"),
        (["run", "."], "is a folder"),
        (["run", "slab.toml", "-o", "slab.toml"], "a file is in the way"),
        (["run", "slab.toml", "-o", "slab.toml/out"], "can't make the folder"),
        (["run", "slab.toml", "--set", "time.end"], "--set takes"),
        (["run", "slab.toml", "--set", "materials.glas.density=1"], "Did you mean 'glass'"),
        (["run", "slab.toml", "--set", "specimen.size.4=1"], "unknown index '4'"),
        (["run", "slab.toml", "--set", "time.end=3 kg"], "--set time.end=3 kg"),
        (["run", "slab.toml", "--set", "specimen.size=[1 mm]"], "--set specimen.size=[1 mm]"),
        (["check", "slab.toml", "--set", "study={around='time.end', show=9}"], "study.show"),
        (["inspect", "a.step", "--set", "unit=mm"], "for recordings only"),
        (["inspect", "part.STL"], "export it as one of .step"),
        (["study", "slab.toml"], "[study]"),
        (["fit", "slab.toml"], "[fit]"),
        (["new", "finn"], "Did you mean 'fin'"),
        (["new", "fin", "-o", "slab.toml"], "won't be overwritten"),
    ],
)
def test_on_the_command_line(arguments, expected, cli, case):
    done = cli(*arguments)
    assert done.code == 2 and expected in done.err, done.err


def test_python_gets_the_same_message(case):
    case.write_text(case.read_text().replace("2000", "-1"))
    with pytest.raises(hs.InputError, match=r"slab\.toml, line 10: materials") as caught:
        hs.load(case)
    assert caught.value.path == "materials.glass.density"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_case_saved_by_a_word_processor(encoding, case):
    clean = hs.load(case)
    text = case.read_text().replace('"20 degC"', "“20\u00a0°C”").replace(" = ", "\u00a0= ")
    case.write_bytes(text.replace("\n", " \r\n").encode(encoding))
    assert hs.load(case) == clean


@pytest.mark.parametrize("written", [r"data\test.csv", r"data\\test.csv", "data/test.csv"])
def test_a_windows_path(written, case):
    case.write_text(f'{case.read_text()}[data]\nfile = "{written}"\n')
    assert hs.load(case).data.file == case.parent / "data" / "test.csv"


def test_the_shortcut_for_usual_units_agrees_with_pint(monkeypatch):
    pairs = [(unit, target) for target, factors in units._USUAL.items() for unit in factors]
    quick = [units._conversion.__wrapped__(*pair) for pair in pairs]
    monkeypatch.setattr(units, "_USUAL", {})
    assert quick == [units._conversion.__wrapped__(*pair) for pair in pairs]
