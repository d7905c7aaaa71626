"""Writes the run folders by which a release is remembered: `python tests/data/freeze.py FOLDER`, in that release.

Beside each folder, NAME.npz holds what that release gave when it resumed the run to RESUMED_END.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import parlep

END, RESUMED_END = 0.2, 0.4
TIME = f"[time]\nstep = 0.02\nend = {END}\norder = 6\n[output]\nsnapshots = 0.1\n"
CASES = {
    "driven": """
[parameters]
g = 2
[grid]
x = [-7, 7, 32]
y = [-7, 7, 30]
[equation]
fields = ["u", "v"]
dispersion = { u = 0.5, v = 0.4 }
potential = { u = "((x - 0.3*sin(2*t))^2 + y^2)/2", v = "(x^2 + y^2)/2" }
interaction = "g/2*(n_u^2 + n_v^2) + n_u*n_v"
rotation = 0.2
[initial]
u = "exp(-((x - 0.5)^2 + y^2)/2)"
v = "(x + i*y)*exp(-(x^2 + y^2)/2)"
normalize = { u = 1, v = 0.5 }
[observables]
centre = "x*n_u"
""",
    "cells": """
[grid]
x = { min = 0, max = 12, cells = 24, nodes = 4, boundary = "dirichlet" }
[equation]
interaction = "-n^2/2"
[initial]
psi = "sech(x - 6)*sin(pi*x/12)*exp(i*x/2)"
""",
    "system": """
[grid]
x = [-20, 20, 128]
[equation]
kind = "multisymplectic"
fields = ["u", "v", "w"]
M = [[0, -1, 0], [1, 0, 0], [0, 0, 0]]
K = [[0, 0, 1], [0, 0, 0], [-1, 0, 0]]
S = "(v^2 - w^2)/2 - cos(u)"
[initial]
u = "0"
v = "2*sech(x/2)^2"
""",
    "ground": """
[grid]
x = [-10, 10, 64]
[equation]
potential = "x^2/2"
interaction = "5*n^2"
[initial]
psi = "exp(-x^2/4)"
normalize = 1
""",
}


def command(*words):
    subprocess.run([sys.executable, "-m", "parlep", *map(str, words)], check=True)


def array_potential():
    """The run that is made in Python."""
    grid = parlep.Grid(x=(-8, 8, 64))
    x = grid.points["x"]
    equation = parlep.NLS(potential=x**2 / 2 + np.cos(2 * x), interaction="g/2*n^2", parameters={"g": 3})
    return parlep.Simulation(grid, equation, parlep.CRK(4), step=0.02, initial=np.exp(-((x - 1) ** 2) / 2))


def remember(folder):
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, Path(scratch) / folder.name)
        command("resume", copy, "--set", f"time.end={RESUMED_END}")
        with h5py.File(max(copy.glob("snapshots/0*.h5"))) as last:
            fields = {name: last[name][...] for name in ("psi", "u", "v", "w") if name in last}
        rows = np.genfromtxt(copy / "diagnostics.csv", delimiter=",", names=True)
        np.savez_compressed(folder.with_suffix(".npz"), diagnostics=rows, **fields)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    for name, text in CASES.items():
        case = target / f"{name}.toml"
        case.write_text(text.lstrip() + TIME)
        command("ground-state" if name == "ground" else "run", case, "-o", target / name)
    array_potential().run(END, target / "python", schedule=parlep.Output(snapshots=0.1))
    for name in ("driven", "cells", "system", "python"):
        remember(target / name)
