"""The choice of a transform."""

from numpy.typing import DTypeLike

from parlep.base.workers import Workers
from parlep.transforms.fused import FusedTransform
from parlep.transforms.layout import Layout
from parlep.transforms.transform import Transform
from parlep.transforms.whole import LineTransform, PfftTransform


def plan(layout: Layout, dtype: DTypeLike, depth: int, workers: Workers | None = None, fft: str = "auto") -> Transform:
    """A transform for up to `depth` fields of type float64, complex128 or complex64."""
    kind = LineTransform if len(layout.shape) == 1 else PfftTransform if fft == "fftw" else FusedTransform
    return kind(layout, dtype, depth, workers or Workers())
