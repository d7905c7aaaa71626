"""Shared fixtures, and the hook that keeps one failing rank from hanging the rest."""

import os
import sys

import pytest
from hypothesis import settings

# Open MPI reads these; they let it start in a container and with more ranks than cores.
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    OMPI_MCA_mpi_yield_when_idle="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    PRTE_MCA_hwloc_default_binding_policy="none",
    OPENBLAS_NUM_THREADS="1",
)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.COMM_WORLD.size > 1:
        print(f"rank {mpi.COMM_WORLD.rank}: {item.nodeid}\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        mpi.COMM_WORLD.Abort(1)
    return report
