"""The general systems that several tests share, and with them their compiled kernels."""

import numpy as np

import parlep

# The ring soliton, small, on an odd and rectangular grid.
RING = ["grid.x.points=45", "grid.y.points=48", "parameters.R=3"]
RING += [f"grid.{axis}.{end}" for axis in "xy" for end in ("min=-9", "max=9")]


def skew(fields, **entries):
    """The skew matrix with a_b=value in row a, column b."""
    matrix = np.zeros((len(fields), len(fields)))
    for pair, value in entries.items():
        matrix[tuple(map(fields.index, pair.split("_")))] = value
    return matrix - matrix.T


def wave(S="(v^2 - w^2)/2 + 1 - cos(u)", **changes):
    """u_tt - u_xx + sin u = 0, with v = u_t and w = u_x."""
    z = ["u", "v", "w"]
    return parlep.MultiSymplectic(**{"fields": z, "M": skew(z, v_u=1), "K": skew(z, u_w=1), "S": S} | changes)


def kdv(**changes):
    """u_t + 6 u u_x + u_xxx = 0, with phi_x = u and v = u_x."""
    z = ["phi", "u", "v", "w"]
    form = {"fields": z, "M": skew(z, phi_u=0.5), "K": skew(z, phi_w=1, v_u=1), "S": "v^2/2 - u*w + u^3"}
    return parlep.MultiSymplectic(**form | changes)


def zakharov_kuznetsov():
    """u_t + 6 u u_x + u_xxx + u_xyy = 0: KdV's form with q = u_y. Every mode with k_x = 0 is singular."""
    z = ["phi", "u", "v", "w", "q"]
    matrices = {"M": skew(z, phi_u=0.5), "K": skew(z, phi_w=1, v_u=1), "L": skew(z, q_u=1)}
    return parlep.MultiSymplectic(fields=z, **matrices, S="(v^2 + q^2)/2 - u*w + u^3")


def advanced(sim, steps):
    for _ in range(steps):
        sim.advance()
    return sim


def drifts(sim, steps):
    """The largest relative change of the energy less the work, and the largest residual of the local law."""
    start, scale, energy, local = sim.energy() - sim.work, sim.energy_scale(), 0.0, 0.0
    for _ in range(steps):
        sim.advance()
        energy = max(energy, abs(sim.energy() - sim.work - start) / scale)
        local = max(local, float(sim.grid.team.max(abs(sim.local_energy_residual()).max())))
    return energy, local
