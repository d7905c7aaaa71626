"""Fits the cost model, checks it against runs across two hosts, and projects to thousands of cores."""

import json
import sys
from functools import partial
from pathlib import Path

from parlep.codegen import cache

from ..costmodel import CostModel, Job, Network, Sample
from ..options import Options
from ..plots import draw
from ..process import BenchmarkError, CommandError, capture, say
from ..report import Report, Row, Target
from ..solvers.parlep_cli import summarize, wide_superfluid
from ..timing import interleave

_ORDER = 4
_STEPS = 3
_SIDES = (16384, 65536)
_CORES = (64, 256, 1024, 4096, 16384)
_SOCKET_CORES = 32
_SCRIPTS = Path(__file__).parents[2]
_NO_HOSTS = 77  # the status of with-hosts

# On the slow link the network takes most of a sweep, as it does in a large job.
_LIMIT_RATE = "for k in 1 2; do on-host $k tc qdisc add dev eth0 root tbf rate 2gbit burst 256kb latency 50ms; done"
_LINKS = {"TCP": "true", "TCP, held to 2 Gbit/s": _LIMIT_RATE}
_MOST_MISFIT = 0.25


def run(options: Options) -> Report:
    if options.measurements:
        samples, across = _read(options.measurements), {}
    else:
        samples, across = _measure(options.repeats)
    model, network = CostModel.fit(samples), options.network
    fitted = [_compare(model, sample, network) for sample in samples]
    checked = [
        {"link": name, "µs": 1e6 * link.latency, "GB/s": link.bandwidth / 1e9, **_compare(model, sample, link)}
        for name, (link, sample) in across.items()
    ]
    layouts = {"one rank a core": 1, "one rank a socket": min(_SOCKET_CORES, network.cores_per_node)}
    projections = {
        f"{side}², {name}": _project(model, side, threads, network)
        for side in _SIDES
        for name, threads in layouts.items()
    }
    assumptions = (
        f"order {_ORDER}, {network.cores_per_node} cores and {network.bandwidth / 1e9:g} GB/s a node, "
        f"{network.latency * 1e6:g} µs a message"
    )
    title = f"Projection, not measured\n{assumptions}"
    draw(options.output / "model.png", title, {"": projections}, x="cores", y="seconds a sweep")
    tables = {
        "Fitted:": [{"a, ns": 1e9 * model.a, "b, bytes": model.b, "copy, ns a byte": 1e9 * model.copy}],
        "Seconds a sweep, in the runs of the fit:": fitted,
        "Seconds a sweep across two hosts. These runs are not in the fit, and each link is measured apart:": checked,
        f"**Projection**, not measured. It assumes {assumptions}, and that a full node's cores keep their speed:": [
            row for rows in projections.values() for row in rows
        ],
    }
    targets = [
        Target(f"misfit across hosts, {row['link']}", abs(row["model / measured"] - 1), "at most", _MOST_MISFIT)
        for row in checked
    ]
    return Report(tables, targets, {"samples": samples, "across hosts": across, "network": network})


def _sample(side: int, ranks: int, wrapper: tuple[object, ...] = (), nodes: int = 1) -> Sample:
    summary = summarize(wide_superfluid(side, _ORDER, _STEPS), ranks=ranks, wrapper=wrapper)
    return Sample.from_record({"shape": [side, side], "order": _ORDER, "nodes": nodes, "run": summary})


def _measure(repeats: int) -> tuple[list[Sample], dict[str, tuple[Network, Sample]]]:
    """The median runs on one host, and those across two with their links."""
    jobs = {
        "1024², one rank": partial(_sample, 1024, 1),
        "3072², two ranks": partial(_sample, 3072, 2),
        "2048², two ranks that send messages": partial(_sample, 2048, 2, ("env", "PARLEP_SHARE_MEMORY=0")),
    }
    links = _measure_links()
    jobs |= {name: partial(_sample, 2048, 2, _on_two_hosts(_LINKS[name]), nodes=2) for name in links}
    medians = {
        name: sorted(runs, key=lambda run: sum(run.cost))[repeats // 2]
        for name, runs in interleave(jobs, repeats).items()
    }
    across = {name: (link, medians.pop(name)) for name, link in links.items()}
    return list(medians.values()), across


def _on_two_hosts(prepare: str) -> tuple[object, ...]:
    """Words that go before a command. The hosts get this user's kernels, so that they need not compile."""
    kernels = f"PARLEP_CACHE_DIR={cache.folder().parent}"
    return _SCRIPTS / "with-hosts", 2, "sh", "-ec", f'{prepare}; exec "$@"', "sh", "env", kernels


def _measure_links() -> dict[str, Network]:
    probe, links = ("mpirun", "-n", 2, sys.executable, _SCRIPTS / "bench/link.py"), {}
    for name, prepare in _LINKS.items():
        try:
            links[name] = Network(**json.loads(capture([*_on_two_hosts(prepare), *probe])), cores_per_node=1)
        except CommandError as error:
            if error.status != _NO_HOSTS:
                raise
            say("  going on without the check across hosts, which needs root rights and iproute2")
            break
    return links


def _read(folder: Path) -> list[Sample]:
    samples = []
    for path in folder.glob("**/ranks-*.json"):
        try:
            samples.append(Sample.from_record(json.loads(path.read_text())))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise BenchmarkError(f"{path} is not a record of a scaling job ({error!r}); remove it") from error
    if not samples:
        raise BenchmarkError(f"{folder} holds no ranks-*.json; name the folder of a scaling job from slurm/")
    return sorted(samples, key=lambda sample: (sample.job.shape, sample.job.ranks))


def _compare(model: CostModel, sample: Sample, network: Network) -> Row:
    measured, predicted = sum(sample.cost), sum(model.predict(sample.job, network, in_place=not sample.bytes_sent))
    return {
        "grid": "×".join(map(str, sample.job.shape)),
        "ranks": sample.job.ranks,
        "MB sent": sample.bytes_sent / 1e6,
        "measured": measured,
        "model": predicted,
        "model / measured": predicted / measured,
    }


def _project(model: CostModel, side: int, threads: int, network: Network) -> list[Row]:
    """On those numbers of cores that the generated transform can serve."""
    jobs = [Job.on(network, side, _ORDER // 2, cores, threads) for cores in _CORES]
    costs = {job: model.predict(job, network) for job in jobs if job.blocks}
    return [
        {
            "grid": f"{side}²",
            "cores": job.ranks * threads,
            "threads a rank": threads,
            "seconds a sweep": sum(cost),
            "in transposes": f"{cost.transposes / sum(cost):.0%}",
        }
        for job, cost in costs.items()
    ]
