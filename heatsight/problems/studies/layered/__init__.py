"""A flaw in a flat, layered plate, solved for its contrast alone and without a mesh."""
