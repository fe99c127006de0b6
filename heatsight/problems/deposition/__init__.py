"""Printing: parts that grow bead by bead."""
