"""The folder of a batch: a result folder for each data file, and an index of them."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.results.folder import Staging
from soar_fenicsx.results.loading import read_summary
from soar_fenicsx.results.record import FORMAT_VERSION
from soar_fenicsx.results.saving import write_json
from soar_fenicsx.results.tracks import PICTURE, tracks

INDEX_FILES = ("summary.json", "batch.csv", "sources.csv")


def result_folders(output: Path, datasets: Sequence[str]) -> list[Path]:
    """Named after the data sets; numbered too, if those names would clash."""
    names = [re.sub(r"^\.+|[/\\\0]|^$", "_", name) for name in datasets]
    reserved = ["checkpoint", PICTURE, *INDEX_FILES]
    if max(Counter([*map(str.casefold, names), *reserved]).values()) > 1:
        names = [f"{number}_{name}" for number, name in enumerate(names, 1)]
    return [output / name for name in names]


def write_index(output: Path, folders: Sequence[Path], files: Sequence[Path]) -> dict[str, Any]:
    summaries = [read_summary(folder) for folder in folders]
    names = [folder.name for folder in folders]
    columns: dict[str, list[Any]] = {"dataset": names, "file": [str(file) for file in files]}
    for key in ("iterations", "stop_reason", "misfit", "trusted", "total_power"):
        columns[key] = [summary[key] for summary in summaries]
    for index, axis in enumerate("xyz"[: summaries[0]["dimension"]]):
        columns[axis] = [
            s["sources"][0]["position"][index] if s["sources"] else None for s in summaries
        ]
    columns["power_unit"] = [summary.get("power_unit") for summary in summaries]
    listing = {"format_version": FORMAT_VERSION, "datasets": names}
    with Staging(output) as staging:
        write_csv(staging.path / "batch.csv", columns)
        write_csv(staging.path / "sources.csv", _sources(names, summaries))
        write_json(staging.path / "summary.json", listing)
        staging.commit()
    return listing


def _sources(names: list[str], summaries: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """A row for each source in each data set. A source keeps its number through the batch."""
    axes = "xyz"[: summaries[0]["dimension"]]
    header = ["source", "dataset", "power", "power_low", "power_high", "power_unit", *axes]
    header += ["position_uncertainty", "tissue", "trusted"]
    rows = [
        [
            *(number, names[index], source["power"], *(source["power_interval"] or (None, None))),
            *(summaries[index].get("power_unit"), *source["position"]),
            *(source["position_uncertainty"], source["tissue"], summaries[index]["trusted"]),
        ]
        for number, track in enumerate(tracks(summaries), 1)
        for index, source in track.items()
    ]
    return {name: [row[column] for row in rows] for column, name in enumerate(header)}
