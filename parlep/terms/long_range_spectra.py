"""A long-range kernel at one rank's modes.

An isolated cloud is convolved in a box that is twice as long along each axis, and that changes sign from one copy to
the next. Its modes are the grid's own, moved by ±¼ of their spacing along each axis. The density is real, so the moves
with -¼ along x give the conjugates of the others and are left out. That leaves the 1, 2 or 4 `offsets`.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.legendre import leggauss

from parlep.base.workers import aligned
from parlep.errors import InputError
from parlep.terms.long_range import COULOMB, Pairing
from parlep.terms.long_range_gaussians import isolated_spectrum
from parlep.transforms.transform import Transform

_WANTED, _TOLERATED = 1e-11, 1e-8  # relative errors in an isolated formula's mean field: to aim at, and to warn above
_MOST_SAMPLES, _MOST_OFFSETS = 2**24, 1024  # of a formula, over all modes and for each; but always 4 along each axis
_MOST_ALONG_AN_AXIS = 128

Rule = list[tuple[float, float]]
"""Offsets between one mode and the next along an axis, with their weights."""


def offsets(dimensions: int) -> list[tuple[float, ...]]:
    return [(0.25, *others) for others in product((0.25, -0.25), repeat=dimensions - 1)]


def spectra(pairing: Pairing, transform: Transform) -> np.ndarray:
    """strength·K̂ in the order of the transform's modes: one row if periodic, else one for each offset. Collective."""
    moves = offsets(len(transform.layout.shape))
    table = aligned((1 if pairing.periodic else len(moves), *transform.spectral_shape), float)
    with np.errstate(all="ignore"):
        if pairing.periodic:
            _periodic(pairing, transform, table[0])
        elif isinstance(pairing.kernel, str):
            for row, offset in zip(table, moves, strict=True):
                isolated_spectrum(pairing, transform, offset, row)
        else:
            _isolated_formula(pairing, transform, table)
        table *= pairing.strength
    if transform.layout.team.max(not np.isfinite(table).all()):
        raise InputError(
            f"{pairing.key}.kernel: is not finite at some of the grid's wavenumbers; look for a division by zero, a "
            "root or logarithm of a negative number, or a value past 1e308"
        )
    return table


def _wavenumbers(transform: Transform, modes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Of modes that need not be whole numbers, within the band that the grid holds."""
    return [
        ((mode + basis.size / 2) % basis.size - basis.size / 2) * (2 * math.pi / (basis.high - basis.low))
        for mode, basis in zip(modes, transform.layout.bases, strict=True)
    ]


def _periodic(pairing: Pairing, transform: Transform, out: np.ndarray) -> None:
    """The mean over opposite modes keeps Φ real. They differ where an axis's highest mode is its own opposite."""
    for lines in transform.pieces:
        modes = transform.mode_indices(lines)
        both = (_uncut(pairing, _wavenumbers(transform, [sign * mode for mode in modes])) for sign in (1, -1))
        out[lines] = sum(both) / 2


def _uncut(pairing: Pairing, k: list[np.ndarray]) -> np.ndarray:
    if not isinstance(pairing.kernel, str):
        return pairing.formula(k)
    square = sum(part * part for part in k)
    along = sum(n * part for n, part in zip(pairing.axis, k, strict=False)) ** 2 / square
    if pairing.kernel == COULOMB:
        values = 1 / square
    elif pairing.thickness is None:
        values = 3 * along - 1
    else:
        from scipy.special import erfcx

        q = np.sqrt(square / 2) * pairing.thickness
        w = 3 * math.sqrt(math.pi) * q * erfcx(q)
        values = (w * along + (3 - w) * pairing.axis[2] ** 2 - 1) / (math.sqrt(2 * math.pi) * pairing.thickness)
    return np.where(square > 0, values, 0.0)


def _isolated_formula(pairing: Pairing, transform: Transform, table: np.ndarray) -> None:
    """Integrates K̂ over k to get K at every distance within the box, and transforms that."""
    layout, moves = transform.layout, offsets(len(transform.layout.shape))
    turns = np.ix_(*(np.arange(n)[part] / n for n, part in zip(layout.shape, layout.local_slice, strict=True)))
    spectrum, folded = transform.new_spectrum(1), np.zeros((len(moves), *layout.local_shape), complex)
    for offset, weight in _product_rule(_rules(pairing, transform)):
        for lines in transform.pieces:
            modes = [mode + by for mode, by in zip(transform.mode_indices(lines), offset, strict=True)]
            spectrum[0, lines] = weight * pairing.formula(_wavenumbers(transform, modes))
        (in_space,) = transform.backward(spectrum)
        for total, move in zip(folded, moves, strict=True):
            # The distances x and x - L fall on the same point.
            phases = [
                np.exp(2j * math.pi * gap * x) + (x > 0) * np.exp(2j * math.pi * gap * (x - 1))
                for gap, x in zip(np.subtract(offset, move), turns, strict=True)
            ]
            total += math.prod(phases) * in_space
    for row, total in zip(table, folded, strict=True):
        row[...] = transform.forward(total[None], spectrum)[0].real


@cache
def _rule(points: int) -> Rule:
    """Midpoints serve a kernel that is short; Gauss's nodes crowd around k = 0, where one with a long tail is rough."""
    if points <= 8:
        return [((i + 0.5) / points, 1 / points) for i in range(points)]
    return [((x + 1) / 2, w / 2) for x, w in zip(*leggauss(points), strict=True)]


def _product_rule(points: Sequence[int]) -> Iterator[tuple[tuple[float, ...], float]]:
    for nodes in product(*map(_rule, points)):
        offset, weights = zip(*nodes, strict=True)
        yield offset, math.prod(weights)


def _rules(pairing: Pairing, transform: Transform) -> list[int]:
    """The offsets to take along each axis: they are doubled for as long as that changes the `_probe`."""
    shape = transform.layout.shape
    most = max(min(_MOST_SAMPLES // math.prod(shape), _MOST_OFFSETS), 4 ** len(shape))
    points = [2] * len(shape)
    while True:
        size, *values = _probe(pairing, transform, points)
        finer = ([2 * n if axis == other else n for other, n in enumerate(points)] for axis in range(len(shape)))
        errors = [abs(_probe(pairing, transform, each)[1:] - values).max() / (size or 1.0) for each in finer]
        more = [2 * n if error > _WANTED else n for n, error in zip(points, errors, strict=True)]
        if more == points or math.prod(more) > most or max(more) > _MOST_ALONG_AN_AXIS:
            break
        points = more
    if max(errors) > _TOLERATED:
        transform.layout.team.warn(
            f"{pairing.key}.kernel: reaches so far beyond the box that its mean field is right only to about "
            f"{max(errors):.0e}; take a larger box, or a formula that is smoother in k"
        )
    return points


def _probe(pairing: Pairing, transform: Transform, points: Sequence[int]) -> np.ndarray:
    """For the narrowest Gaussian that the grid resolves: a bound on Φ, Φ at its centre, and Φ a box's length away."""
    layout, sums = transform.layout, np.zeros(2 + len(points))
    first, *later = np.ix_(*(np.arange(part.start, part.stop) for part in layout.local_slice))
    slabs = np.array_split(first, min(len(first), len(transform.pieces)))
    for (offset, weight), slab in product(_product_rule(points), slabs):
        k = _wavenumbers(transform, [mode + by for mode, by in zip([slab, *later], offset, strict=True)])
        widths = (basis.weight / math.pi for basis in layout.bases)
        density = math.prod(np.exp(-25 * (part * width) ** 2) for part, width in zip(k, widths, strict=True))
        values = weight * pairing.formula(k) * density
        sums[0] += abs(values).sum()
        sums[1:] += values.sum() * np.cos(2 * math.pi * np.array([0.0, *offset]))
    return layout.team.sum(sums)
