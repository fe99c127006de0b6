"""Studies: many variants of one model, each by its cheapest route."""
