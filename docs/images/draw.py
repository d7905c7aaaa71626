"""Draws the manual's pictures by running what they show, and writes the gallery's table.

    python docs/images/draw.py                   # everything, in about five minutes
    python docs/images/draw.py trap tutorial.md  # one bundled case, and one page's own pictures

It needs the `parlep` command on the PATH.
"""

import argparse
import re
import shlex
import subprocess
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from parlep import examples
from parlep.plots.source import Source
from parlep.plots.views import View, cuts, space_time, views

IMAGES = Path(__file__).resolve().parent
GALLERY = IMAGES.parent / "gallery.md"
SIDE = 180  # pixels of a gallery picture

# What follows `parlep run NAME`, where the case as it stands would be slow or would show little.
OPTIONS = {
    "one-soliton": "--set time.end=120 --set output.snapshots=0.8",
    "quintic": "--set time.end=12.4",
}
# The cases whose snapshots are also shown side by side, each with the power of the density that is drawn.
STRIPS = {"dark-matter": 0.33, "dipolar-droplets": 1.0}
# The files that each page's commands write, and the names under which it shows them.
PAGES = {
    "analysis.md": {
        "turbulence/vortices.png": "turbulence-vortices.png",
        "turbulence/spectrum.png": "turbulence-spectrum.png",
    },
    "tutorial.md": {
        "ground.png": "stir-ground.png",
        "stir/plot.png": "stir-plot.png",
        "stir/vortices.png": "stir-vortices.png",
        "work.png": "stir-work.png",
    },
    "walls.md": {"box/vortices.png": "box-vortices.png"},
}


def command(name: str) -> str:
    return f"parlep run {name} {OPTIONS.get(name, '')}".strip()


def first_view(folder: Path) -> View:
    """The first field: against x and t in 1D, and otherwise at the end, on a plane."""
    fields = tomllib.loads((folder / "case.toml").read_text())["equation"].get("fields", ["psi"])
    source = Source(folder, fields)
    state = source.state()
    names = source.names([state])
    if len(state.shape) > 1:
        return views(state, names, cuts(state, names))[0]
    each = space_time(source.snapshots(), names)
    if each[0].kind == "real":
        return each[0]
    total = sum(view.values for view in each if view.kind == "density")
    return View("density", "density", each[0].points, total)


def shrink(picture: Path, target: Path, colours: int, width: int) -> None:
    image = Image.open(picture).convert("RGB")
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    image.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=3).save(target, optimize=True)


def draw_case(name: str, work: Path) -> None:
    if not (work / name / "status.json").exists():
        subprocess.run([*shlex.split(command(name)), "--overwrite"], cwd=work, check=True)
    view = first_view(work / name)
    figure = Figure(figsize=(1, 1), dpi=2 * SIDE, facecolor="black")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    size = abs(view.values).max()
    colours = {"cmap": "magma", "vmin": 0} if view.kind == "density" else {"cmap": "RdBu_r", "vmin": -size}
    if name in STRIPS:
        view = replace(view, values=size * (view.values / size) ** STRIPS[name])
    if "t" in view.points:
        axes.pcolormesh(*view.points.values(), view.values.T, shading="gouraud", vmax=size, **colours)
    else:
        extent = np.ravel([points[[0, -1]] for points in view.points.values()])
        axes.imshow(view.values.T, origin="lower", extent=extent, interpolation="spline36", vmax=size, **colours)
    figure.savefig(work / f"{name}.png")
    (IMAGES / "gallery").mkdir(exist_ok=True)
    shrink(work / f"{name}.png", IMAGES / "gallery" / f"{name}.png", 64, SIDE)
    if name in STRIPS:
        draw_strip(name, work)


def draw_strip(name: str, work: Path) -> None:
    """The last six snapshots on the plane z = 0, each scaled to its own peak."""
    states = Source(work / name).snapshots()[-6:]
    planes = [views(state, ["psi"], [{"z": state.shape["z"] // 2}])[0] for state in states]
    extent = np.ravel([points[[0, -1]] for points in planes[0].points.values()])
    aspect = np.ptp(extent[2:]) / np.ptp(extent[:2])
    rows = 1 if aspect > 0.9 else 2
    figure = Figure(figsize=(10, 10 * aspect * rows**2 / 6), dpi=100, facecolor="black")
    grid = figure.subplots(rows, 6 // rows, gridspec_kw={"wspace": 0, "hspace": 0})
    figure.subplots_adjust(0, 0, 1, 1)
    for axes, state, plane in zip(grid.flat, states, planes, strict=True):
        shown = (plane.values.T / plane.values.max()) ** STRIPS[name]
        axes.imshow(shown, "magma", origin="lower", extent=extent, interpolation="spline36", vmin=0, vmax=1)
        axes.text(0.04, 0.96, f"t = {state.time:g}", color="white", va="top", transform=axes.transAxes)
        axes.set_axis_off()
    figure.savefig(work / f"{name}-strip.png")
    shrink(work / f"{name}-strip.png", IMAGES / f"{name}.png", 96, 1000)


def draw_page(page: str, work: Path) -> None:
    """Run the page's files and commands until its pictures exist."""
    folder = Path(tempfile.mkdtemp(dir=work))
    for kind, text in re.findall(
        r"^```(\w+)\n(.*?)^```$", (IMAGES.parent / page).read_text(), re.DOTALL | re.MULTILINE
    ):
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            (folder / named[1]).write_text(text)
        elif kind == "bash" and not all((folder / written).exists() for written in PAGES[page]):
            subprocess.run(["bash", "-ec", text.replace("scripts/run", "parlep run")], cwd=folder, check=True)
    for written, shown in PAGES[page].items():
        shrink(folder / written, IMAGES / shown, 256, 1100)


def write_gallery() -> None:
    rows = [
        f"| ![{name}](images/gallery/{name}.png) | `{command(name)}`<br><br>{summary} |\n"
        for name, summary in examples.names().items()
    ]
    introduction = GALLERY.read_text().partition("\n| ")[0]
    GALLERY.write_text(f"{introduction}\n| picture | command |\n|---|---|\n{''.join(rows)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="bundled cases, or pages (default: all)")
    parser.add_argument("--work", type=Path, help="keep the runs in this folder, and reuse those that it holds")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = args.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        for name in args.names or [*examples.names(), *PAGES]:
            (draw_page if name in PAGES else draw_case)(name, work)
    write_gallery()


if __name__ == "__main__":
    main()
