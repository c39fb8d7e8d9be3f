"""A result as plain data, its folder and checkpoints. Imports no DOLFINx."""
