"""Bases, and how their points are shared among ranks: all that a transform needs to know of a grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from parlep.base.team import Team
from parlep.transforms.bases import Basis, Fourier

if TYPE_CHECKING:
    from parlep.transforms.pencils import Pencils


@dataclass(frozen=True)
class Layout:
    """Axis i is cut `cuts[i]` ways. The last axis stays whole."""

    bases: tuple[Basis, ...]
    team: Team
    cuts: tuple[int, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(basis.size for basis in self.bases)

    @cached_property
    def boundaries(self) -> tuple[str, ...]:
        return tuple(basis.boundary for basis in self.bases)

    @cached_property
    def periodic(self) -> bool:
        """Whether no axis has walls."""
        return all(isinstance(basis, Fourier) for basis in self.bases)

    @cached_property
    def pencils(self) -> Pencils | None:
        """None in one process, which then needs no mpi4py-fft."""
        if self.team.size == 1:
            return None
        from parlep.transforms.pencils import Pencils

        return Pencils(self.team.comm, self.shape, self.cuts)

    @cached_property
    def local_slice(self) -> tuple[slice, ...]:
        return self.pencils.local_slice if self.pencils else tuple(slice(0, n) for n in self.shape)

    @cached_property
    def local_shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.local_slice)
