"""Draws the guide's figures: `python -m experiments.guide_figures [PAGE ...]`.

Each page's examples are played, so a figure shows the very run that its page describes, and their
output is printed for pasting into the page. Reports need selenium, chromium and its driver.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import calib2rb
from calib2rb.cli.main import main as command

GUIDE = Path(__file__).parents[1] / "docs" / "guide"
COLOURS = 128  # a palette makes a file a third of the size
BROWSER = "--headless --disable-gpu --no-first-run --disable-background-networking"
BROWSER += " --disable-component-update --disable-sync --hide-scrollbars"

Names = dict[str, Any]  # those that a page's Python defined


def play(page: Path) -> Names:
    names: Names = {}
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if file := re.match(r"# (\S+\.\w+)\n", block):
            Path(file[1]).write_text(block[file.end() :], encoding="utf-8")
        elif language == "python":
            exec(block, names)
        elif language == "console":
            for line in re.findall(r"^\$ calib2rb (.*)", block, re.M):
                print("$ calib2rb", line, flush=True)
                if status := command(shlex.split(line, comments=True)):
                    raise SystemExit(status)
    return names


def new_axes(height_inches: float) -> Axes:
    return Figure(figsize=(7.5, height_inches), layout="constrained").subplots()


def png_of(axes: Axes, origin: str) -> bytes:
    axes.set_title(origin, loc="right", fontsize=8)
    axes.figure.savefig(png := io.BytesIO(), dpi=110)
    return png.getvalue()


def first_screen(report: Path, height: int = 570) -> bytes:
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*BROWSER.split(), *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        screen = {"width": 1280, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get(report.resolve().as_uri())
        return browser.get_screenshot_as_png()


def history_and_map(names: Names) -> dict[str, bytes]:
    return {
        "history": png_of(names["week"].plot(new_axes(2.6), quantity="T1_us"), "Made-up data"),
        "map": first_screen(Path("survey/report.html")),
    }


def trace(names: Names) -> dict[str, bytes]:
    return {"t1": png_of(names["found"].rows[0].result.plot(new_axes(2.8)), "Made-up data")}


def ladder(_: Names) -> dict[str, bytes]:
    residuals = calib2rb.compare("sweep").residuals.query("quantity == 'F'").sort_values("delay_ns")
    axes = new_axes(3)
    for model in ("fit Q1.t2", "with pulses", "with ZZ", "decay"):
        own = residuals[residuals["model"] == model]
        axes.plot(own["delay_ns"], 1 - own["predicted"], label=model)
    axes.errorbar(
        own["delay_ns"], 1 - own["measured"], own["measured_err"], fmt="ko", ms=4, label="measured"
    )
    axes.set(xlabel="Delay (ns)", ylabel="Error per element, 1 − F")
    axes.legend()
    return {"models": png_of(axes, "Simulated data")}


FIGURES: dict[str, Callable[[Names], dict[str, bytes]]] = {
    "qubit": lambda _: {"qubit": first_screen(Path("before/report.html"), 975)},
    "cz": lambda _: {"cz": first_screen(Path("before/report.html"), 608)},
    "survey": history_and_map,
    "hardware": lambda _: {},
    "existing-data": trace,
    "models": ladder,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"of {', '.join(FIGURES)}")
    for page in parser.parse_args().pages or FIGURES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for name, png in FIGURES[page](play(GUIDE / f"{page}.md")).items():
                image = Image.open(io.BytesIO(png)).convert("RGB")
                small = image.quantize(COLOURS, Image.Quantize.MEDIANCUT)
                small.save(GUIDE / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
