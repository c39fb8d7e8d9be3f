"""A result's summary in words, for the terminal, a notebook and the report."""

from collections.abc import Mapping
from typing import Any

_REASONS = {
    "auto": "stopped automatically",
    "morozov": "stopped by Morozov's discrepancy principle",
    "total-energy": "stopped by the total-energy discrepancy principle",
    "max_iterations": "stopped at max_iterations",
}
_MOST_LISTED = 5


def why_stopped(summary: Mapping[str, Any]) -> str:
    return _REASONS.get(summary["stop_reason"], f"stopped by the rule '{summary['stop_reason']}'")


def understood(facts: Mapping[str, Any]) -> list[str]:
    """What was read."""
    mesh, data, unit = facts["mesh"], facts["data"], f" {facts['unit']}" if facts["unit"] else ""
    bands = f" in the bands {', '.join(data['bands'])}" if data["bands"] else ""
    moved = "moved onto the boundary by {median:.2g}{0} (median), at most {max:.2g}{0}".format(
        unit, **data["moved"]
    )
    exact = data["moved"]["max"] < 1e-6 * mesh["measure"] ** (1 / facts["dimension"])
    where = "on the boundary" if exact else moved
    if inside := data.get("inside"):
        others = f"{inside:,} of them inside the body and the rest {where}"
        where = "inside the body" if inside == data["points"] else others
    if time := facts.get("time"):
        where += ", at {count:,} times from {first:.4g} to {last:.4g} s".format(**time)
    return [
        f"Mesh: {facts['dimension']}D, {mesh['nodes']:,} nodes, {mesh['cells']:,} cells; "
        f"the source may lie in {100 * mesh['source_measure'] / mesh['measure']:.3g}% of it",
        f"Data: {data['quantity']} at {data['points']:,} points{bands}, {where}",
    ]


def findings(summary: Mapping[str, Any]) -> list[str]:
    """A few lines: how the run went, what it found, and any doubts."""
    settings, noise, sources = summary["settings"], summary["noise"], summary["sources"]
    stated = f", {noise['stated']:.2%} stated or assumed" if noise["stated"] else ""
    unit = f" {summary['power_unit']}" if summary.get("power_unit") else ""
    lines = [
        f"{settings['method']} on {settings['formulation']}: {summary['iterations']:,} iterations, "
        f"{summary['pde_solves']:,} PDE solves, {why_stopped(summary)}",
        f"Misfit {summary['misfit']:.2%}; noise {noise['inferred']:.2%} inferred{stated}",
        *[f"Total power {summary['total_power']:.4g}{unit}"] * ("unknown" not in summary),
        *(f"  {n}. {_source(each, unit)}" for n, each in enumerate(sources[:_MOST_LISTED], 1)),
    ]
    if len(sources) > _MOST_LISTED:
        lines.append(f"  and {len(sources) - _MOST_LISTED} weaker sources")
    lines += seen_times(summary)
    if (peak := summary.get("peak")) and summary.get("field_unit"):
        place = ", ".join(f"{x:.4g}" for x in peak["position"])
        value = f"{peak['value']:.4g} {summary['field_unit']}"
        lines.append(f"Highest {summary['data']['quantity']} {value} at ({place})")
    if "error" in summary:
        lines.append(f"Relative L2 error against the true source {summary['error']:.4f}")
    if (blind := summary["blind"]) and blind["share"] >= 0.01:
        worst = [region(name) for name, share in blind["tissues"].items() if share > 0.5][:5]
        lines.append(
            f"The data cannot see a source of power {blind['power']:.2g}{unit} in "
            f"{blind['share']:.0%} of the permissible region"
            + (f", and in most of {', '.join(worst)}" if worst else "")
        )
    return lines + [f"Do not trust this result: {doubt}" for doubt in summary["doubts"]]


def seen_times(summary: Mapping[str, Any]) -> list[str]:
    """If the courses were sought: when the data fix each."""
    time = summary.get("time", {})
    if time.get("unknown") != "course" or "seen" not in time:
        return []
    spans = (", ".join(f"{a:.4g} to {b:.4g} s" for a, b in own) for own in time["seen"])
    each = "; ".join(f"source {n} at {text or 'no time'}" for n, text in enumerate(spans, 1))
    return [f"Powers are means over the record. The data see the course of {each}"]


def region(name: str) -> str:
    """A region's name within a sentence, where a bare tag would read as a quantity."""
    return f"region {name}" if name.isdigit() else name


def _source(source: Mapping[str, Any], unit: str) -> str:
    scale = max(source["extent"], 1e-300)
    # Digits far below the source's own width are noise.
    place = ", ".join(f"{round(x / scale, 6) * scale + 0:.4g}" for x in source["position"])
    text = f"at ({place})"
    if source["position_uncertainty"] is not None:
        text += f" ± {source['position_uncertainty']:.2g}"
    if source["tissue"]:
        text += f" in {region(source['tissue'])}"
    text += f", power {source['power']:.4g}{unit}"
    if source["power_interval"]:
        text += " ({:.3g} to {:.3g})".format(*source["power_interval"])
    return f"{text}, extent {source['extent']:.2g}"
