"""report.html: one page that needs no other file and no network."""

import json
from base64 import b64encode
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_rgb

from soar_fenicsx.plots import anatomy as parts
from soar_fenicsx.plots import captions
from soar_fenicsx.plots.anatomy import Anatomy, turned
from soar_fenicsx.plots.files import FILES
from soar_fenicsx.plots.geometry import Surface, weld
from soar_fenicsx.plots.style import number
from soar_fenicsx.results.sentences import seen_times, understood, why_stopped

# The viewer numbers points with 16 bits.
_MOST_FACES = 20_000


def report(
    summary: captions.Summary, pictures: Mapping[str, bytes], anatomy: Anatomy | None
) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent="{:.2%}".format, flattened=_flattened)
    return environment.get_template("report.html").render(
        summary=summary,
        pictures={name: b64encode(pictures[name]).decode() for name in FILES if name in pictures},
        model=_model(anatomy) if anatomy else None,
        unknown=captions.unknown(summary),
        data_unit=captions.data_unit(summary),
        peak=captions.peak_notes(summary) if summary.get("peak") else [],
        place=captions.place,
        power=captions.power,
        band_name=captions.band_name,
        stopped=why_stopped(summary),
        seen=seen_times(summary),
        understood=understood(summary),
    )


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield prefix + key, f"{value:.6g}"
        elif isinstance(value, list) and value and all(isinstance(x, float) for x in value):
            yield prefix + key, f"[{', '.join(f'{x:.6g}' for x in value)}]"
        else:
            yield (
                prefix + key,
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
            )


def _model(anatomy: Anatomy) -> dict[str, Any]:
    """What the viewer draws, scaled to fit the unit ball."""
    radius = np.linalg.norm(anatomy.project(anatomy.skin.points, np.eye(3)), axis=1).max()

    def mesh(surface: Surface, colour: str | None, *opacity: float) -> dict[str, Any]:
        points, faces = weld(surface.points[surface.faces], _MOST_FACES)
        rgb = (
            to_rgb(colour)
            if colour
            else anatomy.scale.rgba(anatomy.scale.shares(points[:, 3]))[:, :3]
        )
        return {
            "points": _packed(32767 * anatomy.project(points[:, :3], np.eye(3) / radius), "<i2"),
            "faces": _packed(faces, "<u2"),
            "colours": _packed(255 * np.array(rgb), "u1"),
            "opacity": opacity,
        }

    places = captions.positions(anatomy.saved.summary)
    return {
        "view": turned(anatomy.view, -15, -12).tolist(),
        "sources": anatomy.project(places, np.eye(3) / radius).tolist(),
        "core": mesh(anatomy.core, None),
        "halo": mesh(anatomy.halo, *anatomy.halo_glass),
        "tissues": mesh(anatomy.tissues, *parts.TISSUE_GLASS),
        "skin": mesh(anatomy.skin, *parts.SKIN_GLASS),
    }


def _packed(values: np.ndarray, kind: str) -> str:
    return b64encode(np.rint(values).astype(kind).tobytes()).decode()
