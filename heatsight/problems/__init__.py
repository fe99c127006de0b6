"""The model and its solvers, probes and camera, studies, deposition and closed forms."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["closed_forms"])
