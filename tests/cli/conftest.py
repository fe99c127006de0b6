from types import SimpleNamespace

import pytest

from heatsight.cli.main import main

SLAB = """\
initial = "20 degC"

[specimen]
kind = "block"
size = ["10 mm"]
material = "glass"

[materials.glass]
conductivity = 1.0
density = 2000
specific_heat = 800

[boundaries.lamp]
kind = "flux"
on = "top"
flux = 1000

[probes]
front = ["10 mm"]
rear = ["0 mm"]

[time]
end = "10 min"
every = "2 min"
"""


@pytest.fixture
def case(tmp_path):
    """A slab under a lamp."""
    (path := tmp_path / "slab.toml").write_text(SLAB)
    return path


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command in this process, in a temporary folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HEATSIGHT_PICTURES", "0")

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capfd.readouterr()
        assert "Traceback" not in err, err
        return SimpleNamespace(code=code, out=out, err=err)

    return run
