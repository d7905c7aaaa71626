"""Li and Wu's scheme as their paper writes it: dense matrices, real and imaginary parts, Lagrange polynomials.

It shares no code and no formulation with parlep.
"""

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy.linalg import lu_factor, lu_solve


def derivative_matrix(points, length):
    """The paper's cotangent matrix; on an odd grid the cosecant takes its place."""
    j, k = np.indices((points, points))
    angle = np.pi * (j - k) / points + np.eye(points)
    shape = 1 / np.tan(angle) if points % 2 == 0 else 1 / np.sin(angle)
    return np.pi / length * (-1.0) ** (j + k) * shape * (j != k)


def gauss(count):
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class DenseScheme:
    """p_t = -α Δq + W q and q_t = α Δp - W p, where W = multiplier(p² + q²) and Δ = D_x² ⊗ I + I ⊗ D_y²."""

    def __init__(self, shape, lengths, alpha, multiplier, stages, points, h):
        dx, dy = map(derivative_matrix, shape, lengths)
        laplacian = np.kron(dx @ dx, np.eye(shape[1])) + np.kron(np.eye(shape[0]), dy @ dy)
        self.linear, self.multiplier = alpha * np.kron([[0, -1], [1, 0]], laplacian), multiplier
        (c, b), (sigma, w) = gauss(stages), gauss(points)
        lagrange = [np.prod([Polynomial([-o, 1]) / (n - o) for o in c if o != n] + [Polynomial(1)]) for n in c]
        self.spread = h * np.array([each.integ()(sigma) for each in lagrange]).T
        self.average = np.array([w * each(sigma) for each in lagrange]) / b[:, None]
        self.weights = h * b
        self.factors = lu_factor(np.eye(stages * len(self.linear)) - np.kron(self.average @ self.spread, self.linear))

    def rate(self, z):
        p, q = np.split(z, 2)
        w = self.multiplier(p**2 + q**2)
        return self.linear @ z + np.concatenate([w * q, -w * p])

    def step(self, psi):
        z = np.concatenate([psi.real.ravel(), psi.imag.ravel()])
        slopes = np.zeros((len(self.weights), z.size))
        for _ in range(200):
            defect = self.average @ [self.rate(value) for value in z + self.spread @ slopes] - slopes
            slopes += lu_solve(self.factors, defect.ravel()).reshape(slopes.shape)
            if abs(defect).max() < 1e-13:
                p, q = np.split(z + self.weights @ slopes, 2)
                return (p + 1j * q).reshape(psi.shape)
        raise AssertionError("the dense iteration did not converge")


class DenseDensityScheme:
    """The density scheme as collocation, for i ψ_t = -α Δψ + multiplier(|ψ|²) ψ, with the slopes of ψ as unknowns.

    The density is the integral of the polynomial through 2 Re(conj(ψ) ψ_t) at the Gauss nodes.
    """

    def __init__(self, shape, lengths, alpha, multiplier, stages, h, turns=True):
        dx, dy = map(derivative_matrix, shape, lengths)
        self.kinetic = -alpha * (np.kron(dx @ dx, np.eye(shape[1])) + np.kron(np.eye(shape[0]), dy @ dy))
        self.multiplier, self.h, self.turns = multiplier, h, turns
        (c, b), (sigma, w) = gauss(stages), gauss(30)
        lagrange = [np.prod([Polynomial([-o, 1]) / (n - o) for o in c if o != n] + [Polynomial(1)]) for n in c]
        self.butcher, self.spread = (h * np.array([each.integ()(at) for each in lagrange]).T for at in (c, sigma))
        self.average = np.array([w * each(sigma) for each in lagrange]) / b[:, None]
        self.weights = h * b
        self.factors = lu_factor(np.eye(stages * len(self.kinetic)) + 1j * np.kron(self.butcher, self.kinetic))

    def step(self, psi):
        z = psi.ravel()
        n = abs(z) ** 2
        mu = np.vdot(z, self.kinetic @ z + self.multiplier(n) * z).real / n.sum() if self.turns else 0.0
        slopes = np.zeros((len(self.weights), z.size), complex)
        for _ in range(200):
            values = z + self.butcher @ slopes
            w = self.average @ self.multiplier(n + self.spread @ (2 * (values.conj() * slopes).real))
            defect = -1j * (values @ self.kinetic.T + (w - mu) * values) - slopes
            slopes += lu_solve(self.factors, defect.ravel()).reshape(slopes.shape)
            if abs(defect).max() < 1e-13:
                return (z + self.weights @ slopes).reshape(psi.shape) * np.exp(-1j * mu * self.h)
        raise AssertionError("the dense iteration did not converge")
