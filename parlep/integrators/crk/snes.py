"""The stage solve driven by PETSc's SNES. Options with the prefix `parlep_` in PETSC_OPTIONS reach it."""

from typing import Any

import numpy as np

from parlep.errors import InputError
from parlep.integrators.crk.convergence import Judge, Verdict
from parlep.integrators.crk.stages import Stages
from parlep.integrators.solver import ANDERSON, ANDERSON_DEPTH, FIXED_POINT, KINDS, KRYLOV_DEPTH, NEWTON

try:
    import petsc4py
    from mpi4py import MPI  # first, since PETSc must find MPI started

    petsc4py.init(["parlep", "-no_signal_handler"])
    from petsc4py import PETSc
except (ImportError, RuntimeError) as error:
    raise InputError(
        f"PETSc does not load ({str(error).splitlines()[0]}); load the modules that it was built with, "
        "run scripts/setup --cluster, or set solver.driver = 'builtin'"
    ) from None

PREFIX = "parlep_"
_TYPES = {FIXED_POINT: "ngs", ANDERSON: "anderson", NEWTON: "newtonls"}


def check_build(scalar: type, ranks: int, world: int, unknowns: int, index: type) -> None:
    """Refuse a PETSc that cannot hold this run, given its scalar and index types and the ranks that it sees."""
    remedy = "rebuild it with scripts/setup --cluster, or set solver.driver = 'builtin'"
    if np.dtype(scalar) != float:
        kind = "complex" if np.dtype(scalar).kind == "c" else np.dtype(scalar).name
        raise InputError(f"PETSc was built with {kind} scalars, and parlep needs real doubles; {remedy}")
    if ranks != world:
        raise InputError(
            f"PETSc was built without MPI, or with another one: it sees {ranks} of {world} ranks; {remedy}"
        )
    if unknowns > np.iinfo(index).max:
        raise InputError(f"PETSc was built with 32-bit indices, too few for {unknowns} unknowns; {remedy}")


class Snes:
    kinds = KINDS

    @staticmethod
    def can_index(unknowns: int) -> bool:
        return bool(unknowns <= np.iinfo(PETSc.IntType).max)

    def __init__(self, stages: Stages) -> None:
        unknowns = int(stages.team.sum(stages.vector.size))
        check_build(PETSc.ScalarType, PETSc.COMM_WORLD.size, MPI.COMM_WORLD.size, unknowns, PETSc.IntType)
        self._stages = stages
        self._solves: dict[str, _Solve] = {}

    def _for(self, kind: str) -> "_Solve":
        if kind not in self._solves:
            self._solves[kind] = _Solve(self._stages, kind)
        return self._solves[kind]

    def name(self, kind: str) -> str:
        return f"petsc/{self._for(kind).snes.getType()}"

    def solve(self, kind: str, judge: Judge) -> None:
        self._for(kind).run(judge)


class _Callbacks:
    """What PETSc calls. Newton's types solve c - Φ(c) = 0; for all others the residual is a sweep's correction."""

    judge: Judge

    def __init__(self, stages: Stages) -> None:
        self.stages = stages

    def sweep(self, snes: Any, x: Any, b: Any) -> None:
        """With `ngs` PETSc runs the loop, but neither reads x nor takes norms nor tests: the sweep does all that."""
        x.stateIncrease()
        if self.judge(self.stages.sweep(self.judge.expects_another)):
            snes.setConvergedReason(self._reason())

    def monitor(self, snes: Any, iteration: int, _: float) -> None:
        PETSc.Sys.Print(f"{iteration:3d} SNES relative correction {self.judge.sizes[-1]:.12e}", comm=snes.comm)

    def correction(self, snes: Any, x: Any, f: Any) -> None:
        self.stages.move_to(x.array_r)
        self.stages.sweep(more=False)
        with f as out:
            np.subtract(x.array_r, self.stages.vector, out=out)

    def residual(self, snes: Any, x: Any, f: Any) -> None:
        with f as out:
            self.stages.residual(x.array_r, out)

    def linearise(self, snes: Any, x: Any, jacobian: Any, preconditioner: Any) -> None:
        self.stages.move_to(x.array_r)
        jacobian.assemble()

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        with y as out:
            self.stages.jacobian(x.array_r, out)

    def apply(self, preconditioner: Any, x: Any, y: Any) -> None:
        with y as out:
            self.stages.precondition(x.array_r, out)

    def test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        reason = self._reason() if self.judge(norms[2]) else 0
        snes.setConvergedReason(reason)
        return reason

    def _reason(self) -> int:
        reasons = PETSc.SNES.ConvergedReason
        return int(reasons.CONVERGED_FNORM_ABS if self.judge.verdict is Verdict.CONVERGED else reasons.DIVERGED_DTOL)


class _Solve:
    """One SNES. PETSc's own reasons are never taken for success: only the judge's verdict is."""

    def __init__(self, stages: Stages, kind: str) -> None:
        self._stages, self._callbacks = stages, _Callbacks(stages)
        callbacks, comm = self._callbacks, stages.team.comm
        snes = self.snes = PETSc.SNES().create(comm)
        snes.setOptionsPrefix(PREFIX)
        options = PETSc.Options(PREFIX)
        chosen = options.getString("snes_type", _TYPES[kind])
        self._in_place = chosen == "ngs"
        # With ngs the stages stay where the sweeps keep them. Given those, SNES would make a copy that it never uses.
        memory = np.zeros(1) if self._in_place else np.zeros_like(stages.vector)
        self._x, f = (PETSc.Vec().createWithArray(each, comm=comm) for each in (memory, np.zeros(memory.size)))
        snes.setFunction(callbacks.residual if chosen.startswith("newton") else callbacks.correction, f)
        snes.setTolerances(rtol=0, atol=0, stol=0, max_it=10**6)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        defaults: dict[str, Any] = {"snes_type": chosen}
        if self._in_place:
            snes.setNGS(callbacks.sweep)
            snes.setNormSchedule(PETSc.SNES.NormSchedule.NONE)
        else:
            snes.setConvergenceTest(callbacks.test)
            defaults |= self._prepare_newton(comm) if chosen.startswith("newton") else {}
            defaults |= {f"snes_{chosen}_m": ANDERSON_DEPTH} if chosen in ("anderson", "ngmres") else {}
        self._configure(options, defaults)
        if self._in_place and options.hasName("snes_monitor"):  # PETSc's own would print a norm that it never took
            snes.monitorCancel()
            snes.setMonitor(callbacks.monitor)

    def _prepare_newton(self, comm: Any) -> dict[str, Any]:
        sizes = self._x.getSizes()
        jacobian = PETSc.Mat().createPython((sizes, sizes), self._callbacks, comm)
        jacobian.setUp()
        self.snes.setJacobian(self._callbacks.linearise, jacobian)
        self.snes.setMaxKSPFailures(10**6)  # an unfinished linear solve is still a direction of descent
        pc = self.snes.getKSP().getPC()
        pc.setType("python")
        pc.setPythonContext(self._callbacks)
        return {"ksp_pc_side": "right", "ksp_rtol": 1e-4, "ksp_gmres_restart": KRYLOV_DEPTH, "ksp_max_it": 150}

    def _configure(self, options: Any, defaults: dict[str, Any]) -> None:
        """Some settings exist only as options. Ours yield to the user's, and leave PETSc's database again."""
        ours = {name: value for name, value in defaults.items() if not options.hasName(name)}
        for name, value in ours.items():
            options[name] = value
        try:
            self.snes.setFromOptions()
        except PETSc.Error as error:
            cause = " ".join(str(error).splitlines()[-2:]).replace("[0] ", "")
            raise InputError(f"PETSC_OPTIONS: PETSc refuses an option of {PREFIX}: {cause}") from None
        finally:
            for name in ours:
                del options[name]

    def run(self, judge: Judge) -> None:
        self._callbacks.judge = judge
        if not self._in_place:
            self._stages.settle()
            with self._x as x:
                x[:] = self._stages.vector
        try:
            self.snes.solve(None, self._x)
        except PETSc.Error as error:  # petsc4py wraps what a callback raises, Ctrl-C included
            raise error.__cause__ or error from None
        if not self._in_place:
            self._stages.move_to(self._x.array_r)
        judge.conclude()
