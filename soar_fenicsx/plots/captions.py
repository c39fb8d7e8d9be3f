"""What the pictures say of a result's sources and quantities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots.style import INK, LINE, label, number, with_unit
from soar_fenicsx.results.sentences import region

type Summary = Mapping[str, Any]

MOST_NUMBERED = 6


def unknown(summary: Summary) -> str:
    """What p is: "source" or "coefficient"."""
    return summary.get("unknown", "source")


def source_title(summary: Summary) -> str:
    return f"Reconstructed {unknown(summary)}" + (
        "" if summary["trusted"] else " (not to be trusted)"
    )


def density_name(summary: Summary) -> str:
    if not summary["unit"] or unknown(summary) != "source":
        return f"{unknown(summary)} p"
    volume = summary["unit"] + ("²" if summary["dimension"] == 2 else "³")
    return f"source p ({summary.get('power_unit') or 'power'} per {volume})"


def power(value: float, summary: Summary, digits: int = 3) -> str:
    return f"{number(value, digits)} {summary.get('power_unit') or ''}".strip()


def is_light(summary: Summary) -> bool:
    return summary["data"]["quantity"] in ("exitance", "fluence")


def data_unit(summary: Summary) -> str | None:
    if is_light(summary) and summary.get("power_unit"):
        return f"{summary['power_unit']} per {summary['unit']}" + "²" * (summary["dimension"] == 3)
    return summary.get("field_unit")


def data_name(summary: Summary) -> str:
    return with_unit(label(summary["data"]["quantity"]), data_unit(summary))


def field_name(summary: Summary) -> str:
    if is_light(summary):
        band = summary["peak"]["array"].partition("_")[2]
        return f"fluence at {band_name(band)}" if band else "fluence"
    return "field u" if summary["data"]["quantity"] == "g1" else label(summary["data"]["quantity"])


def peak_notes(summary: Summary) -> list[str]:
    """Where the field is highest, and how far that value depends on the width of the sources."""
    peak, length = summary["peak"], f" {summary['unit']}" if summary["unit"] else ""

    def value(entry: Summary) -> str:
        digits = 3 + (bool(summary.get("field_unit")) and abs(entry["value"]) >= 100)
        return f"{number(entry['value'], digits)} {data_unit(summary) or ''}".strip()

    size = summary["mesh"]["measure"] ** (1 / summary["dimension"])
    where = place({**peak, "extent": size / 5, "position_uncertainty": None}, summary["unit"])
    when = f" and t = {peak['array'].removeprefix('u at ')}" if "time" in summary else ""
    notes = [f"The {field_name(summary)} is highest at {where}{when}, with {value(peak)}."]
    if widths := peak.get("by_width"):
        cases = (f"{value(each)} for {number(each['width'], 2)}{length}" for each in widths)
        notes.append(
            "That peak depends on the width of a source, which the data hardly show. By the "
            f"standard deviation of a Gaussian it is {', '.join(cases)}."
        )
    return notes


def band_name(band: str) -> str:
    return f"{band} nm" if band.isdigit() and 200 <= int(band[:5]) <= 2500 else label(band, 16)


def place(source: Summary, unit: str | None) -> str:
    """The position, to a hundredth of the source's own width."""
    digits = 2 - int(np.ceil(np.log10(source["extent"] or 1) - 0.5))
    text = f"({', '.join(number(round(x, digits), 7) for x in source['position'])})"
    if source["position_uncertainty"] is not None:
        text += f" ± {number(source['position_uncertainty'], 2)}"
    return f"{text} {unit}" if unit else text


def source_notes(summary: Summary) -> list[str]:
    notes = [
        f"{count}:  power {power(source['power'], summary)} at {place(source, summary['unit'])}"
        + (f" in {label(region(source['tissue']))}" if source["tissue"] else "")
        for count, source in enumerate(summary["sources"], 1)
    ]
    if len(notes) > MOST_NUMBERED:
        return [*notes[:MOST_NUMBERED], f"and {len(notes) - MOST_NUMBERED} weaker sources"]
    return notes or ["No distinct source was found."] * (unknown(summary) == "source")


def positions(summary: Summary) -> np.ndarray:
    """Of the sources that get a number."""
    listed = [source["position"] for source in summary["sources"][:MOST_NUMBERED]]
    return np.reshape(listed, (-1, summary["dimension"]))


def number_sources(axes: Axes, places: np.ndarray) -> None:
    for count, (x, y) in enumerate(places[:, :2], 1):
        axes.annotate(
            str(count),
            (x, y),
            xytext=(21, 21),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
            bbox={"boxstyle": "circle,pad=0.25", "fc": "white", "ec": INK},
            arrowprops={"arrowstyle": "-", "color": LINE, "shrinkA": 0, "shrinkB": 3},
        )
