"""The package installs and runs outside the checkout."""

import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

import heatsight as hs


def call(*command, cwd):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("name", hs.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(hs, name).__doc__
    assert any(name in page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_demo_runs_in_a_new_environment(route, tmp_path):
    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        call("git", "clone", "-q", ROOT, "clone", cwd=tmp_path)
        call(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
        (source,) = tmp_path.glob("dist/*.whl")
        assert {"heatsight/py.typed", "heatsight/__init__.pyi"} <= set(
            zipfile.ZipFile(source).namelist()
        )
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    binaries = tmp_path / "env" / "bin"
    call(binaries / "pip", "install", "-q", "-c", ROOT / "constraints.txt", source, cwd=tmp_path)
    (tmp_path / "demo.py").write_text((ROOT / "examples" / "demo.py").read_text())
    call(binaries / "python", "demo.py", cwd=tmp_path)
    assert list(tmp_path.glob("out/demo/**/report.html"))
    assert list(tmp_path.glob("out/demo/**/fields.pvd"))
    shutil.rmtree(tmp_path / "env")  # a gigabyte
