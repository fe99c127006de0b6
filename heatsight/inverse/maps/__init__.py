"""Field maps: from a film to a field, its uncertainty and a list of flaws."""
