"""Run by Dedalus's own interpreter: steps the problem in the .npz file named on the command line, and overwrites it."""

import sys
import time

import dedalus.public as d3
import numpy as np


def main(path: str) -> None:
    given = dict(np.load(path))
    half_width, steps = float(given["half_width"]), int(given["steps"])
    coordinates = d3.CartesianCoordinates("x", "y")
    distributor = d3.Distributor(coordinates, dtype=np.complex128)
    bases = [d3.ComplexFourier(axis, len(given["psi"]), (-half_width, half_width)) for axis in coordinates.coords]
    psi, potential = (distributor.Field(name=name, bases=bases) for name in ("psi", "V"))
    potential["g"] = given["potential"]

    problem = d3.IVP([psi], namespace={"psi": psi, "V": d3.Grid(potential).evaluate(), "g": float(given["g"])})
    problem.add_equation("dt(psi) - 0.5j*lap(psi) = -1j*(V + g*psi*conj(psi))*psi")
    solver = problem.build_solver(d3.RK443)

    step = float(given["end"]) / steps
    psi["g"] = given["psi"]
    solver.step(step)  # plans the transforms and factors the matrices
    psi["g"] = given["psi"]
    start = time.perf_counter()
    for _ in range(steps):
        solver.step(step)
    np.savez(path, seconds=time.perf_counter() - start, psi=psi["g"])


if __name__ == "__main__":
    main(sys.argv[1])
