import html
import json
import os
import re
import shutil
import subprocess

import pytest

from soar_fenicsx.plots import source_figure
from soar_fenicsx.plots.anatomy import Anatomy
from soar_fenicsx.plots.report import report

NAME = "</script><img src=x onerror=alert(1)>{{7*7}}$"
LISTEN = """<script>
const errors = [];
for (const type of ["error", "securitypolicyviolation"])
  addEventListener(type, (event) => errors.push(event.message || type), true);
</script>"""
USE = """<script>
addEventListener("load", async () => {
  const canvas = document.getElementById("viewer"), views = {};
  const send = (Kind, type, more) => canvas.dispatchEvent(new Kind(type, {bubbles: true, ...more}));
  const point = (type, clientX, pointerId = 1) => send(PointerEvent, type, {clientX, pointerId});
  const steps = {
    first() {},
    drag() { point("pointerdown", 0); point("pointermove", 90); point("pointerup", 90); },
    hover() { point("pointermove", 200); },
    key() { send(KeyboardEvent, "keydown", {key: "ArrowUp"}); },
    pinch() { point("pointerdown", 0); point("pointerdown", 50, 2); point("pointermove", 70, 2); },
    reset() { send(KeyboardEvent, "keydown", {key: "0"}); },
  };
  const seen = [];
  for (const [name, step] of Object.entries(steps)) {
    step();
    await new Promise((resume) => setTimeout(resume, 50));
    views[name] = seen.indexOf(seen[seen.push(canvas.toDataURL()) - 1]);
  }
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  document.title = JSON.stringify({
    errors,
    views,
    warm: data.filter((red, i) => i % 4 == 0 && red > data[i + 2] + 40).length,
    images: [...document.images].map((image) => image.naturalWidth > 0),
    tissue: document.getElementById("sources").rows[1].cells[2].textContent,
    verdict: document.getElementById("verdict").innerText,
  });
});
</script>"""


@pytest.fixture(scope="module")
def page(result):
    saved = result(name=NAME, trusted=False, doubts=[f"Odd: {NAME}"], warnings=["Mind the liver."])
    return report(saved.summary, {"slices.png": source_figure(saved).png()}, Anatomy(saved))


@pytest.fixture(scope="module")
def browsed(page, tmp_path_factory):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    folder = tmp_path_factory.mktemp("browser")
    (folder / "page.html").write_text(page.replace("<body>", "<body>" + LISTEN) + USE, "utf-8")
    flags = ["headless", "no-first-run", "dump-dom", "virtual-time-budget=3000"]
    flags += [f"disable-{x}" for x in ("gpu", "quic", "background-networking", "component-update")]
    flags += ["disable-sync", f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    command = [chromium, *(f"--{flag}" for flag in flags), (folder / "page.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


def test_the_page_needs_no_other_file(page):
    assert set(re.findall(r'(?:src|href)="([a-z]*)', page)) == {"data"}
    assert not re.search(r"https?:|url\(|@import", page)


def test_the_page_gives_noise_warnings_and_settings(page):
    for text in ("2.00%", "2.10%", "5.00%", "stopped automatically", "Mind the liver.", "boundary"):
        assert text in page


@pytest.mark.slow
def test_it_loads_without_errors_and_shows_the_source(browsed):
    assert browsed["errors"] == []
    assert browsed["images"] == [True]
    assert browsed["warm"] > 50


@pytest.mark.slow
def test_pointer_and_keys_change_the_view(browsed):
    """Each view is numbered by the step that first showed it."""
    assert browsed["views"] == {"first": 0, "drag": 1, "hover": 1, "key": 3, "pinch": 4, "reset": 0}


@pytest.mark.slow
def test_names_stay_text(browsed):
    assert browsed["tissue"] == NAME
    assert browsed["verdict"].startswith("Do not trust this result.")
    assert f"Odd: {NAME}" in browsed["verdict"]
