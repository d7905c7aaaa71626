"""The parts of the benchmark. Each has `run(options) -> Report`, and its docstring's first line is its help."""

from . import (
    analysis,
    large,
    memory,
    model,
    overhead,
    oversubscribed,
    parallel,
    precision,
    rivals,
    sizes,
    startup,
    walls,
)

PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (
        rivals,
        precision,
        overhead,
        parallel,
        memory,
        large,
        sizes,
        startup,
        oversubscribed,
        model,
        walls,
        analysis,
    )
}
