"""Recordings and their readers, parameter fits and field maps."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["quicklooks"])
