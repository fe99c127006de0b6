"""Estimate numbers of a model from measurements, and say how far they can be trusted."""
