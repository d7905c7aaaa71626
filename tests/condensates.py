"""Trapped clouds that the tests of rotation, driving and three axes share, in one process and on several ranks."""

import parlep

TRAP = "(x^2 + y^2)/2"
SHAKEN = "((x - 0.5*sin(2*t))^2 + y^2)/2"
CENTRE = {"X": "x*n", "Y": "y*n"}
NOISY = "exp(-(x^2 + y^2)/4) * (1 + 0.1*noise(1) + 0.1*i*noise(2))"


def cloud(points, initial, *, order=4, step=0.05, comm=None, solver=None, **equation):
    """A weakly repulsive cloud of charge 1 in the box [-8, 8) along each axis."""
    return parlep.Simulation(
        parlep.Grid(*[(-8, 8, n) for n in points], comm=comm),
        parlep.NLS(**{"potential": TRAP, "interaction": "n^2"} | equation),
        parlep.CRK(order=order),
        step=step,
        initial=initial,
        normalize=1,
        observables=CENTRE,
        local_energy=True,
        solver=solver,
    )


def rows(sim, steps):
    """The diagnostics now and after each of so many steps."""
    found = [sim.diagnostics()]
    for _ in range(steps):
        sim.advance()
        found.append(sim.diagnostics())
    return found


def imbalance(found):
    """The largest relative change of energy minus work."""
    return max(abs(row["energy"] - row.get("work", 0) - found[0]["energy"]) for row in found) / abs(found[0]["energy"])
