"""The parts of the benchmark. Each has `run(options) -> Report`, and its docstring's first line is its help."""

from . import (
    analysis,
    large,
    long,
    long_range,
    memory,
    model,
    modes,
    overhead,
    oversubscribed,
    parallel,
    precision,
    projected,
    release,
    rivals,
    sizes,
    speed,
    startup,
    walls,
)

PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (
        speed,
        rivals,
        projected,
        precision,
        long,
        release,
        overhead,
        parallel,
        memory,
        large,
        sizes,
        startup,
        oversubscribed,
        model,
        walls,
        long_range,
        analysis,
        modes,
    )
}
