"""Times parlep beside its rivals and against its own targets.

Prints Markdown tables, and writes them with JSON and figures to the output folder. Use a quiet machine with two cores
or more. Runs go to temporary folders, which TMPDIR places. The status is 1 if a part could not be run.
"""

import argparse
import json
import math
import os
import platform
import sys
import time
from collections.abc import Callable
from pathlib import Path

from .costmodel import Network
from .options import Options
from .parts import PARTS
from .process import BenchmarkError, say


def main() -> int:
    arguments = _parse()
    names = list(dict.fromkeys(arguments.parts or PARTS))
    if arguments.list:
        print(*names, sep="\n")
        return 0
    network = Network(arguments.latency * 1e-6, arguments.bandwidth * 1e9, arguments.cores_per_node)
    options = Options(arguments.output, arguments.repeats, network, arguments.measurements, arguments.release)
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        say(f"error: cannot create {options.output}: {error.strerror}; choose another folder with -o")
        return 2
    failed = [name for name in names if not _run_part(name, options)]
    say(f"could not run: {', '.join(failed)}" if failed else f"the results are in {options.output}")
    return 1 if failed else 0


def _run_part(name: str, options: Options) -> bool:
    say(name)
    began = time.monotonic()
    try:
        report = PARTS[name].run(options)
    except BenchmarkError as error:
        say(f"error in {name}: {error}")
        return False
    say(f"{name} took {time.monotonic() - began:.0f} s")
    text = f"## {name}\n\n{report.markdown()}\n"
    print(text, flush=True)
    (options.output / f"{name}.md").write_text(text)
    record = {"machine": _machine(), "repeats": options.repeats, **report.plain()}
    (options.output / f"{name}.json").write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n")
    return True


def _machine() -> dict[str, object]:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {"cpu": next(models, platform.machine()), "cores": os.cpu_count(), "python": platform.python_version()}


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"must be positive, not {text}")
        return value

    return number


def _parse() -> argparse.Namespace:
    summaries = [f"  {name:16}{(part.__doc__ or '').splitlines()[0]}" for name, part in PARTS.items()]
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="\n".join(["parts:", *summaries]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="default: all of them")
    add("-o", "--output", type=Path, default=Path("results/benchmark"), metavar="DIR", help="default: %(default)s")
    add("--repeats", type=_positive(int), default=3, metavar="N", help="runs behind each median (default: 3)")
    add("--release", type=Path, metavar="DIR", help="a checkout for the part `release` (default: one made by git)")
    add("--list", action="store_true", help="name the parts that would run, and stop")
    add, assumed = parser.add_argument_group("the cost model").add_argument, Network()
    default = " (default: %(default)g)"
    add("--measurements", type=Path, metavar="DIR", help="fit to the JSON files that a job in slurm/ left in DIR")
    add("--latency", type=_positive(float), default=assumed.latency * 1e6, metavar="US", help="µs a message" + default)
    add(
        "--bandwidth",
        type=_positive(float),
        default=assumed.bandwidth / 1e9,
        metavar="GBS",
        help="GB/s a node" + default,
    )
    add(
        "--cores-per-node",
        "--ranks-per-node",
        type=_positive(int),
        default=assumed.cores_per_node,
        metavar="N",
        help=default.strip(),
    )
    arguments = parser.parse_intermixed_args()
    for name in arguments.parts:
        if name not in PARTS:
            parser.error(f"unknown part '{name}'; the parts are {', '.join(PARTS)}")
    return arguments


if __name__ == "__main__":
    sys.exit(main())
