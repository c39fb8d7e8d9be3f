"""Meshes, tables and images as arrays. Knows no problem, and imports no DOLFINx."""
