"""The model and its solvers, probes and camera, studies, deposition and closed forms."""
