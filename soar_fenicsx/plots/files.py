"""The files that drawing adds to a result folder."""

FILES = (
    "source.png",
    "slices.png",
    "surface.png",
    "blind.png",
    "history.png",
    "fit.png",
    "report.html",
)
