"""Bodies that are not meshed yet: simple shapes, CAD solids and closed surfaces."""
