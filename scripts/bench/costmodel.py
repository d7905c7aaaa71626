"""The seconds that one sweep of the stage solve takes on a square grid of N points, with s stages.

There are P ranks of T threads. A node holds R ranks, so Q = P - R of a rank's partners are on other nodes.

    work       = a · s · N/(P·T) · log₂ N
    transposes = 0 on one node, and else  copy · (R - 1) · B  +  R · Q · B / bandwidth  +  2 · c · Q · latency
    B          = 2 · s · b · N/P²,  the bytes for one partner

c is the number of blocks in a transpose, and b the bytes that a number takes in the mean: less than 16 where sweeps are
in single precision. a, b and copy are fitted to measured runs, and so they include each step's passes before and after
its sweeps. The network is given. No credit is taken for work that overlaps a transpose.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from parlep.transforms.generated.division import Division
from parlep.transforms.generated.transform import axes_of
from parlep.transforms.plan import generated_width

from .process import BenchmarkError

_AVX2_BYTES = 32


@dataclass(frozen=True)
class Network:
    latency: float = 2e-6  # seconds a message
    bandwidth: float = 25e9  # bytes a second out of one node
    cores_per_node: int = 64


class Cost(NamedTuple):
    """Seconds a sweep."""

    work: float
    transposes: float


@dataclass(frozen=True)
class Job:
    shape: tuple[int, ...]
    stages: int
    ranks: int
    threads: int = 1
    nodes: int = 1

    @classmethod
    def on(cls, network: Network, side: int, stages: int, cores: int, threads: int) -> "Job":
        """It fills as few nodes as hold its cores."""
        return cls((side, side), stages, cores // threads, threads, -(-cores // network.cores_per_node))

    @property
    def work(self) -> float:
        """What a multiplies."""
        points = math.prod(self.shape)
        return self.stages * points / (self.ranks * self.threads) * math.log2(points)

    @property
    def numbers_a_partner(self) -> float:
        return 2 * self.stages * math.prod(self.shape) / self.ranks**2

    @property
    def blocks(self) -> int | None:
        """In a transpose, as parlep plans it on AVX2; None if the generated transform cannot serve."""
        cuts = self.ranks, 1
        width = generated_width(self.shape, cuts, complex, _AVX2_BYTES)
        if width is None:
            return None
        return Division(axes_of(self.shape, complex, width), cuts, (0, 0), self.stages, self.threads).along_x.chunks


@dataclass(frozen=True)
class Sample:
    job: Job
    cost: Cost
    bytes_sent: float  # by a rank in a sweep

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Sample":
        """From {"shape", "order", "nodes", "run"}, as the jobs in slurm/ write it; "run" is parlep's `--json`."""
        run = record["run"]
        job = Job(tuple(record["shape"]), record["order"] // 2, run["ranks"], run["threads"], record["nodes"])
        total, sent = run["seconds_stepping"] / run["sweeps"], run.get("bytes_sent", 0) / run["sweeps"]
        transposes = run["seconds_transposes"] / run["sweeps"] if sent else 0.0  # else it only waited for others' work
        return cls(job, Cost(total - transposes, transposes), sent)


@dataclass(frozen=True)
class CostModel:
    a: float
    b: float
    copy: float  # seconds a byte

    @classmethod
    def fit(cls, samples: Sequence[Sample]) -> "CostModel":
        """Least squares in the logarithms, so small and large runs weigh alike.

        `copy` comes from runs that sent messages within one node, and is 0 without any.
        """
        sending = [sample for sample in samples if sample.bytes_sent]
        if not sending:
            raise BenchmarkError("the cost model needs a run on several nodes, or one with PARLEP_SHARE_MEMORY=0")
        a = statistics.geometric_mean(s.cost.work / s.job.work for s in samples)
        b = statistics.geometric_mean(s.bytes_sent / (s.job.numbers_a_partner * (s.job.ranks - 1)) for s in sending)
        copies = [s.cost.transposes / s.bytes_sent for s in sending if s.job.nodes == 1]
        return cls(a, b, statistics.geometric_mean(copies) if copies else 0.0)

    def predict(self, job: Job, network: Network, in_place: bool = True) -> Cost:
        """Without `in_place`, the ranks of a job on one node send messages too."""
        if job.nodes == 1 and in_place:
            return Cost(self.a * job.work, 0.0)
        near = -(-job.ranks // job.nodes)
        far, each = job.ranks - near, self.b * job.numbers_a_partner
        wire = near * far * each / network.bandwidth + 2 * (job.blocks or 1) * far * network.latency
        return Cost(self.a * job.work, self.copy * (near - 1) * each + wire)
