"""The seconds that one sweep of the stage solve takes, for N points, s stages and P ranks.

    transforms = a · 2s · (N/P) · log₂ N
    pointwise  = b · s · (N/P)
    all-to-all = c · 2s · (N/P)                                        packing and copying, if P > 1
               + 2s · [Q · latency + 16 (N/P) (Q/P) · R / bandwidth]   the network

A node holds R ranks, so Q = P - R of a rank's partners are on other nodes. Each of the 2s transforms is charged its
own messages. a, b and c are fitted to measured runs; the network is assumed.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .process import BenchmarkError

_BYTES_A_POINT = 16


@dataclass(frozen=True)
class Network:
    latency: float = 2e-6  # seconds a message
    bandwidth: float = 25e9  # bytes a second out of one node
    ranks_per_node: int = 64


class Cost(NamedTuple):
    """Seconds a sweep."""

    transforms: float
    pointwise: float
    all_to_all: float


@dataclass(frozen=True)
class Sample:
    points: int
    stages: int
    ranks: int
    nodes: int
    cost: Cost

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Sample":
        """From {"shape", "order", "nodes", "run"}, as the jobs in slurm/ write it; "run" is parlep's `--json`."""
        run = record["run"]
        total, transforms, transposes = (
            run[f"seconds_{name}"] / run["sweeps"] for name in ("stepping", "transforms", "transposes")
        )
        cost = Cost(transforms - transposes, total - transforms, transposes)
        return cls(math.prod(record["shape"]), record["order"] // 2, run["ranks"], record["nodes"], cost)


@dataclass(frozen=True)
class CostModel:
    a: float
    b: float
    c: float

    @classmethod
    def fit(cls, samples: Sequence[Sample]) -> "CostModel":
        """Least squares in the logarithms, so small and large runs weigh alike. c comes from runs inside one node."""
        exchanging = [sample for sample in samples if sample.ranks > 1 and sample.nodes == 1]
        if not exchanging:
            raise BenchmarkError("the cost model needs a run on several ranks of one node")

        def coefficient(term: int, chosen: Sequence[Sample]) -> float:
            return statistics.geometric_mean(s.cost[term] / _work(s.points, s.stages, s.ranks)[term] for s in chosen)

        return cls(coefficient(0, samples), coefficient(1, samples), coefficient(2, exchanging))

    def predict(self, points: int, stages: int, ranks: int, network: Network) -> Cost:
        work = _work(points, stages, ranks)
        remote = max(0, ranks - network.ranks_per_node)
        bytes_a_node = _BYTES_A_POINT * points / ranks * remote / ranks * network.ranks_per_node
        wire = 2 * stages * (remote * network.latency + bytes_a_node / network.bandwidth)
        return Cost(self.a * work.transforms, self.b * work.pointwise, self.c * work.all_to_all + wire)

    def crossover(self, side: int, stages: int, network: Network) -> int | None:
        """The fewest ranks at which the all-to-all is half of a sweep on side², which has work for `side` at most."""
        for ranks in range(2, side + 1):
            cost = self.predict(side**2, stages, ranks, network)
            if cost.all_to_all >= sum(cost) / 2:
                return ranks
        return None


def _work(points: int, stages: int, ranks: int) -> Cost:
    """What a, b and c multiply."""
    local = stages * points / ranks
    return Cost(2 * local * math.log2(points), local, 2 * local if ranks > 1 else 0.0)
