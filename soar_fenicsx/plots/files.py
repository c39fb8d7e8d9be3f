"""The files that drawing adds to a result folder."""

FILES = (
    "source.png",
    "slices.png",
    "field.png",
    "course.png",
    "traces.png",
    "surface.png",
    "blind.png",
    "history.png",
    "fit.png",
    "fitted.png",
    "report.html",
)
