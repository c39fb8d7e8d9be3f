import csv

import pytest

from soar_fenicsx import plots
from soar_fenicsx.plots.powers import powers_figure
from soar_fenicsx.results.batch import write_index

pytestmark = pytest.mark.filterwarnings("error")
# The weaker source overtakes the other, is missed once, and both shift between days.
DAYS = {
    "day1": [((5, 4, 3), 9.0), ((15, 4, 3), 1.0)],
    "day4": [((5, 5, 3), 8.0)],
    "day8": [((14, 4, 3), 20.0), ((5, 4, 2), 7.0), ((10, 1, 1), 0.1)],
}


@pytest.fixture(scope="module")
def days(result):
    results = {}
    for day, peaks in DAYS.items():
        results[day] = saved = result(peaks=peaks, power_unit="W", trusted=day != "day4")
        saved.summary["mesh"]["measure"] = 20 * 8 * 6
        for source in saved.summary["sources"]:
            source["power_interval"] = [0.9 * source["power"], 1.2 * source["power"]]
    return results


def test_sources_keep_their_number_by_position(days, save, tmp_path):
    folders = [save(saved, tmp_path / day) for day, saved in days.items()]
    write_index(tmp_path, folders, folders)
    rows = list(csv.DictReader((tmp_path / "sources.csv").read_text().splitlines()))
    assert [(row["source"], row["dataset"], float(row["power"])) for row in rows] == [
        *[("1", "day1", 9), ("1", "day4", 8), ("1", "day8", 7)],
        *[("2", "day1", 1), ("2", "day8", 20), ("3", "day8", 0.1)],
    ]
    assert (float(rows[4]["power_low"]), float(rows[4]["power_high"])) == (18, 24)
    assert {row["power_unit"] for row in rows} == {"W"}
    assert plots.draw_batch(folders) == [tmp_path / "powers.png"]


def test_the_plot_has_each_power_its_interval_and_the_unit(days):
    [axes] = powers_figure(list(days), [saved.summary for saved in days.values()]).axes
    [second] = [line for line in axes.lines if line.get_label().startswith("2: at (15, 4, 3)")]
    assert second.get_ydata() == pytest.approx([1, float("nan"), 20], nan_ok=True)
    assert axes.collections[0].get_segments()[1].tolist() == [[1, 7.2], [1, 9.6]]
    assert axes.get_ylabel() == "power (W)"
    assert [text.get_text() for text in axes.get_xticklabels()] == list(DAYS)
    assert "Hollow: not to be trusted" in axes.get_title("right")


def test_a_batch_without_sources_or_units_is_listed_and_drawn(result, save, tmp_path):
    folders = [save(result(peaks=[]), tmp_path / name) for name in "ab"]
    write_index(tmp_path, folders, folders)
    assert len((tmp_path / "sources.csv").read_text().splitlines()) == 1
    assert plots.draw_batch(folders)[0].exists()
