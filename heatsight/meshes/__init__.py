"""Specimens, CAD and mesh import, and sizing: everything that ends in a named DOLFINx mesh."""
