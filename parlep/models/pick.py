"""The one place where an equation meets a grid. Models load on demand, since those on cells bring in SciPy."""

from parlep.base.workers import Workers
from parlep.equations.base import Equation
from parlep.equations.multisymplectic import MultiSymplectic
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import symbol
from parlep.models.base import Model
from parlep.models.cells import walls
from parlep.space.base import Mesh
from parlep.space.cells import Cells
from parlep.space.grid import Grid


def check(equation: Equation, grid: Mesh) -> None:
    """Refuse a pair that has no model. Needs neither MPI nor memory."""
    equation.check_axes(grid.axes)
    for term in equation.terms if isinstance(equation, NLS) else ():
        term.check_grid(grid)
    if isinstance(grid, Cells) and isinstance(equation, NLS):
        walls.of_nls(grid, equation)
    elif isinstance(grid, Cells) and isinstance(equation, MultiSymplectic):
        walls.of_system(grid, equation.fields, equation.M, equation.K)
    elif grid.walled and isinstance(equation, NLS):
        for term in equation.terms:
            term.check_walls(list(grid.walled))
    elif grid.walled:
        raise InputError(
            f"grid.{next(iter(grid.walled))}.boundary: a general system has first derivatives, which sines and cosines "
            "do not take; make the axis periodic, or in 1D give it cells in place of points"
        )


def model_for(equation: Equation, grid: Mesh, stages: int, workers: Workers, fft: str = "auto") -> Model:
    """The equation on the grid, with room for so many stages. Collective."""
    grid.rank_grid(grid.team.size, equation.dtype.kind == "f")
    if isinstance(grid, Cells):
        from parlep.models.cells.models import CellNLS, CellSystem

        if isinstance(equation, MultiSymplectic):
            return CellSystem(equation, grid, stages)
        assert isinstance(equation, NLS)
        return CellNLS(equation, grid, stages)
    assert isinstance(grid, Grid)
    if isinstance(equation, MultiSymplectic):
        from parlep.models.systems.fourier import FourierSystem

        return FourierSystem(equation, grid, stages, workers, fft)
    from parlep.models.spectral.model import SpectralModel

    assert isinstance(equation, NLS)
    return SpectralModel(equation, grid, stages, workers, fft)


def extra_bytes(equation: Equation, grid: Mesh, stages: int) -> int:
    """The memory for each grid point that the model needs, beyond the integrator's own arrays."""
    n, time, nodes = len(equation.fields), symbol("t"), 2 * stages + 1
    if isinstance(equation, MultiSymplectic):
        coefficients = (
            8 * len(equation.S.free_symbols - set(equation.variables)) * (nodes if equation.S.has(time) else 1)
        )
        if isinstance(grid, Cells):
            return coefficients + grid.solve_bytes(n, stages)
        # An n×n complex matrix for each stage and each of half as many modes, and room to work on the constraints.
        return coefficients + 8 * n * (n * stages + 8)
    assert isinstance(equation, NLS)
    coefficients = sum(
        term.coefficient_bytes(formula, stages) for term in equation.terms for formula in term.pointwise().values()
    )
    if isinstance(grid, Cells):
        return coefficients + grid.solve_bytes(2 * n, stages)
    return coefficients + sum(term.extra_bytes(stages) for term in equation.terms)
