"""Thermal testing on FEniCSx: simulate specimens, study flaws, recover conductivity.

The public names are listed in `__init__.pyi` and load on first use, so that importing the
package, and `heatsight --help`, cost nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
