"""Draws vortices.png beside this file. Run it in a folder that holds the results of

parlep ground-state vortex-lattice && parlep run obstacle && parlep run immiscible
"""

from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import parlep

SIDE = 400  # pixels of a panel; each state is interpolated to twice as many points


def density(path: Path, name: str = "psi") -> tuple[np.ndarray, np.ndarray]:
    """The density as an image, and its extent."""
    with h5py.File(path) as file:
        bounds = file.attrs["bounds"].reshape(-1, 2)
    grid = parlep.Grid(*[(low, high, 2 * SIDE) for low, high in bounds])
    return abs(parlep.FileArray(path).read(grid, name, name).T) ** 2, bounds.ravel()


def last(run: str) -> Path:
    return max(Path(run).glob("checkpoints/*.h5"))


figure, axes = plt.subplots(1, 3, figsize=(3, 1), dpi=SIDE, facecolor="black")
figure.subplots_adjust(0, 0, 1, 1, wspace=0.02)
panels = [
    ("vortex-lattice", density(Path("vortex-lattice/ground_state.h5")), (-7, 7, -7, 7)),
    ("obstacle", density(last("obstacle")), (-6, 38, -22, 22)),
    ("immiscible", density(last("immiscible"), "u"), (-30, 30, -30, 30)),
]
for ax, (name, (image, extent), window) in zip(axes, panels, strict=True):
    ax.imshow(image, origin="lower", extent=extent, cmap="magma", vmin=0, aspect="auto")
    ax.axis(window)
    ax.set_axis_off()
    ax.text(0.03, 0.04, name, transform=ax.transAxes, color="white", size=3.5, bbox={"fc": "black", "lw": 0, "pad": 1})
picture = Path(__file__).with_suffix(".png")
figure.savefig(picture)
Image.open(picture).convert("RGB").quantize(256).save(picture, optimize=True)
