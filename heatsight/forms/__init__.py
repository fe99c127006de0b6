"""Materials, boundaries, sources, interfaces and schedules, each as terms of the weak form."""
