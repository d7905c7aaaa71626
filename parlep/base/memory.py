"""How much memory a rank may use."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from parlep.base.team import Team


def available_bytes(team: Team) -> float:
    """Bytes that every rank can count on, what it holds already included. Collective."""
    neighbours = team.ranks_on_host
    held = psutil.Process().memory_info()
    limits = [
        psutil.virtual_memory().available / neighbours + held.rss,
        min(_slurm_limit(), _control_group_limit()) / neighbours,
    ]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space - held.vms + held.rss)
    return float(team.min(min(limits)))


def _slurm_limit() -> float:
    """What the job has asked for on this node, by the node or by the core; 0 asks for all."""
    limits = [math.inf]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf)
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) * 2**20 or math.inf)
    return min(limits)


def _control_group_limit() -> float:
    limits = [math.inf]
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text()))
    return min(limits)
