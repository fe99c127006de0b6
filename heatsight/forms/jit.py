"""Compile forms once, in a cache that survives killed and simultaneous compiles."""

import ctypes
import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from heatsight.arrays import Floats
from heatsight.dolfinx_private import MeshOfForm, inputs_of_form
from heatsight.errors import SolveError

# isort: split
import basix
import dolfinx
import ffcx
import ufl
from dolfinx import fem

_kernels: dict[str, Any] = {}


def compiled(form: Any) -> Any:
    """The DOLFINx form of a UFL form. Forms that differ only in values share their kernels."""
    signature = form.signature()
    if signature not in _kernels:
        with _compiling(signature) as options:
            kernel = fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
        # Without the UFL form, or its mesh would stay in memory for good.
        _kernels[signature] = replace(kernel, ufl_form=None, code=None)
    domain = form.ufl_domain()
    entities = {
        getattr(fem.IntegralType, kind): list(data[0])
        for kind, data in form.subdomain_data()[domain].items()
        if data[0] is not None
    }
    return fem.create_form(
        replace(_kernels[signature], ufl_form=inputs_of_form(form)),
        [argument.ufl_function_space() for argument in form.arguments()],
        MeshOfForm(form),
        entities,
        {c: c for c in form.coefficients()},
        {c: c for c in form.constants()},
    )


def expression(formula: Any, reference_points: Floats) -> Any:
    """A DOLFINx Expression, compiled through the same cache."""
    signature = ffcx.naming.compute_signature([(formula, reference_points)], "")
    with _compiling(signature) as options:
        return fem.Expression(formula, reference_points, comm=MPI.COMM_SELF, jit_options=options)


def compiled_library(source: str) -> ctypes.CDLL:
    """A shared library of some C source, compiled through the same cache."""
    with _compiling(hashlib.sha256(source.encode()).hexdigest()) as options:
        library, mark = (options["cache_dir"] / name for name in ("library.so", "library.cached"))
        if not mark.exists():
            flags = [*_flags(), "-O3", "-fopenmp-simd", "-shared", "-fPIC", "-x", "c"]
            command = [*_compiler(), *flags, "-", "-o", str(library)]
            done = subprocess.run(command, input=source, text=True, capture_output=True)
            if done.returncode:
                raise SolveError(f"the C compiler failed on a kernel: {done.stderr.strip()}")
            mark.touch()
    return ctypes.CDLL(str(library))


def call(function: Callable[..., object], *arguments: int | np.ndarray) -> None:
    """Call a function of such a library with integers and contiguous arrays."""
    function(*(a if isinstance(a, int) else ctypes.c_void_p(a.ctypes.data) for a in arguments))


def _compiler() -> list[str]:
    return (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()


@contextmanager
def _compiling(signature: str) -> Iterator[dict[str, Any]]:
    """JIT options for a folder that holds this one kernel.

    FFCx takes a C file without its `.cached` mark to mean that someone is compiling, and waits.
    A lock that dies with its process tells that apart from the remains of a killed compile.
    """
    folder = _cache_folder() / signature[:32]
    options = {"cache_dir": folder, "cffi_extra_compile_args": _flags()}
    if any(folder.glob("*.cached")):
        yield options
        return
    compiler = _compiler()[0]
    if not shutil.which(compiler):
        raise SolveError(f"forms are compiled on first use: install a C compiler ({compiler})")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not any(folder.glob("*.cached")):
                for remains in folder.glob("libffcx*"):
                    remains.unlink()
        yield options


def _flags() -> list[str]:
    # Dense kernels of high degree run several times faster with the processor's own vectors.
    return ["-O2", "-g0", *(["-ftree-vectorize", "-march=native"] if _processor() else [])]


@cache
def _processor() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


def _cache_folder() -> Path:
    """One folder for each processor and set of versions, since clusters share home folders."""
    versions = [module.__version__ for module in (dolfinx, ffcx, ufl, basix)]
    key = repr([versions, sys.version, platform.machine(), _processor(), _flags()])
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home) / "heatsight" / hashlib.sha256(key.encode()).hexdigest()[:12]
