"""Sines and cosines from a Fourier transform of the same length, by Makhoul's method.

The line is *folded*: its even points in order, then its odd points backwards. With V the Fourier transform of that,
the cosine with k half waves has the coefficient

    M[k] = a V[k] + conj(a) V[n - k],    a = exp(-iπk/2n)/√2,    and back    V[k] = conj(a) (M[k] - i M[n - k]).

With a = (1 - i)/2 at k = 0 both hold there too, and Σ|M|² = Σ|V|². Between hard walls the odd points also change
sign, and M[k] is then the sine with n - k half waves. Each M[k] takes the place of V[k].
"""

import numpy as np

from parlep.transforms.generated.axis import Axis
from parlep.transforms.generated.stages import Storage
from parlep.transforms.generated.vectors import I64, Value, Vector, Writer


def wall_tables(axis: Axis) -> list[np.ndarray]:
    """For each vector of modes, a as [part][lane], and the position of the vector that holds n - k."""
    if axis.boundary == "periodic":
        return []
    k = axis.lane_frequencies
    angle = np.where(k == 0, 0.5, k.astype(np.longdouble) / axis.n) * np.arccos(np.longdouble(0))
    factors = np.stack([np.cos(angle), -np.sin(angle)], axis=1) * np.sqrt(np.longdouble(0.5))
    positions = np.argsort(k.ravel()) // k.shape[1]
    return [factors.astype(axis.real).ravel(), positions[-k[:, -1]].astype(np.int64)]


class WallWriter:
    """Writes the passes before and after a Fourier transform that works in place on `line`.

    `tables` is the address of the `wall_tables`. A last axis must fill whole tiles.
    """

    def __init__(self, writer: Writer, line: Storage, tables: Value) -> None:
        self._writer, self._axis, self._line, self._factors = writer, writer.axis, line, tables
        self._in_lanes = self._axis.place == "last"
        self._factor_bytes = self._axis.vector_bytes // (1 if self._in_lanes else self._axis.width)
        self._partners = writer.at(tables, self._axis.length, self._factor_bytes)

    def fold(self, points: Storage) -> None:
        w, length = self._writer, self._axis.length
        with w.loop(length // 2) as j:
            at = w.builder.add(j, j)
            even, odd = self._dealt(points.read(at, 0), points.read(at, 1), self._folding_picks())
            self._line.write(j, 0, even)
            self._line.write(w.builder.sub(I64(length - 1), j), 0, self._signed(odd))
        if length % 2:
            self._line.write(I64(length // 2), 0, points.read(I64(length - 1), 0))

    def unfold(self, points: Storage) -> None:
        w, length = self._writer, self._axis.length
        with w.loop(length // 2) as j:
            even, odd = self._line.read(j, 0), self._line.read(w.builder.sub(I64(length - 1), j), 0)
            for offset, value in enumerate(self._dealt(even, self._signed(odd), self._folding_picks().argsort())):
                points.write(w.builder.add(j, j), offset, value)
        if length % 2:
            points.write(I64(length - 1), 0, self._line.read(I64(length // 2), 0))

    def pair(self, modes: Storage, forward: bool) -> None:
        """From the line's V to the modes' M, or back."""
        w, width = self._writer, self._axis.width
        source, target = (self._line, modes) if forward else (modes, self._line)
        # On the last axis, n - k lies in one vector with its lanes reversed. The first tile is the exception: there
        # the lanes are also moved on by one, and lane 0 finds its partner in lane 0 of the next vector.
        first_tile = range(width if self._in_lanes else 0)
        for positions in filter(None, (first_tile, range(len(first_tile), self._axis.length))):
            with w.loop(positions.stop, positions.start) as position:
                place = w.word(self._partners, position)
                partner = source.read(place, 0)
                if positions is first_tile:
                    following = source.read(w.builder.urem(w.builder.add(place, I64(1)), I64(width)), 0)
                    partner = w.shuffle(partner, following, np.arange(width, 0, -1))
                elif self._in_lanes:
                    partner = w.shuffle(partner, partner, np.arange(width)[::-1])
                address = w.at(self._factors, position, self._factor_bytes)
                a = w.load(address) if self._in_lanes else w.broadcast(address)
                combine = self._standing if forward else self._travelling
                target.write(position, 0, combine(a, source.read(position, 0), partner))

    def _standing(self, a: Vector, own: Vector, partner: Vector) -> Vector:
        """a·own + conj(a)·partner, in half the multiplications."""
        w = self._writer
        plus, minus = w.add(own, partner), w.subtract(own, partner)
        return Vector(w.multiply(a, Vector(plus.re, minus.im)).re, w.multiply(a, Vector(minus.re, plus.im)).im)

    def _travelling(self, a: Vector, own: Vector, partner: Vector) -> Vector:
        w = self._writer
        return w.multiply(a, w.add(own, w.times_minus_i(partner)).swapped()).swapped()  # that multiplies by conj(a)

    def _signed(self, odd: Vector) -> Vector:
        return self._writer.scale(odd, -1) if self._axis.boundary == "dirichlet" else odd

    def _folding_picks(self) -> np.ndarray:
        """Among two neighbouring vectors, the lanes of the even points, then those of the odd ones backwards."""
        points, width = self._axis.lane_points, self._axis.width
        lane_of = np.concatenate([points, width + points]).argsort()
        return lane_of[np.concatenate([2 * points, 2 * (width - points) - 1])]

    def _dealt(self, u: Vector, v: Vector, picks: np.ndarray) -> list[Vector]:
        """On any axis but the last, a vector is one point, and there is nothing to deal out."""
        return [self._writer.shuffle(u, v, half) for half in picks.reshape(2, -1)] if self._in_lanes else [u, v]
