"""Fits the cost model, and projects 16384² and 65536² to thousands of ranks."""

import json
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path

from ..costmodel import CostModel, Network, Sample
from ..options import Options
from ..plots import draw
from ..process import BenchmarkError
from ..report import Report, Row
from ..solvers.parlep_cli import summarize, wide_superfluid
from ..timing import interleave
from .memory import allowed_bytes

_ORDER = 4
_SIDES = (16384, 65536)
_RANKS = (64, 256, 1024, 4096, 16384)


def run(options: Options) -> Report:
    samples = _read(options.measurements) if options.measurements else _measure(options.repeats)
    model, network = CostModel.fit(samples), options.network
    projections = {f"{side}²": [_project(model, side, ranks, network) for ranks in _RANKS] for side in _SIDES}
    assumptions = (
        f"order {_ORDER}, {network.ranks_per_node} ranks and {network.bandwidth / 1e9:g} GB/s a node, "
        f"{network.latency * 1e6:g} µs a message"
    )
    title = f"Projection, not measured\n{assumptions}"
    draw(options.output / "model.png", title, {"": projections}, x="ranks", y="seconds a sweep")
    tables = {
        "Fitted nanoseconds, for transforms a·2s·(N/P)·log₂N, pointwise work b·s·N/P and copying c·2s·N/P:": [
            {name: 1e9 * value for name, value in asdict(model).items()}
        ],
        "Seconds a sweep:": [_compare(model, sample, network) for sample in samples],
        f"**Projection**, not measured. It assumes {assumptions}, and that a full node's cores keep their speed:": [
            row for rows in projections.values() for row in rows
        ],
        "**Projection** of where the transposes take over:": [
            {
                "grid": f"{side}²",
                "ranks at which they are half the time": model.crossover(side, _ORDER // 2, network) or "none",
            }
            for side in _SIDES
        ],
    }
    return Report(tables, runs={"samples": samples, "network": network})


def _measure(repeats: int) -> list[Sample]:
    """The median run of each grid and number of ranks."""

    def sample(points: int, ranks: int) -> Sample:
        summary = summarize(wide_superfluid(points, _ORDER, steps=2), ranks=ranks)
        return Sample.from_record({"shape": [points, points], "order": _ORDER, "nodes": 1, "run": summary})

    jobs = {f"{n}², ranks: {ranks}": partial(sample, n, ranks) for n, ranks in product((1024, 2048, 3072), (1, 2))}
    return [sorted(runs, key=lambda run: sum(run.cost))[repeats // 2] for runs in interleave(jobs, repeats).values()]


def _read(folder: Path) -> list[Sample]:
    samples = []
    for path in folder.glob("**/ranks-*.json"):
        try:
            samples.append(Sample.from_record(json.loads(path.read_text())))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise BenchmarkError(f"{path} is not a record of a scaling job ({error!r}); remove it") from error
    if not samples:
        raise BenchmarkError(f"{folder} holds no ranks-*.json; name the folder of a scaling job from slurm/")
    return sorted(samples, key=lambda sample: (sample.points, sample.ranks))


def _compare(model: CostModel, sample: Sample, network: Network) -> Row:
    placed = replace(network, ranks_per_node=-(-sample.ranks // sample.nodes))
    predicted = model.predict(sample.points, sample.stages, sample.ranks, placed)
    return {
        "points": f"{sample.points:,}",
        "ranks": sample.ranks,
        "measured": sum(sample.cost),
        "model": sum(predicted),
    }


def _project(model: CostModel, side: int, ranks: int, network: Network) -> Row:
    cost, alone = (model.predict(side**2, _ORDER // 2, count, network) for count in (ranks, 1))
    return {
        "grid": f"{side}²",
        "ranks": ranks,
        "GB a rank, at most": allowed_bytes(_ORDER) * side**2 / ranks / 1e9,
        "seconds a sweep": sum(cost),
        "all-to-all share": f"{cost.all_to_all / sum(cost):.0%}",
        "efficiency": f"{sum(alone) / (ranks * sum(cost)):.0%}",
    }
