"""The 20 lowest Bogoliubov modes of a trapped cloud at 256², from launch to exit, with the search for its state."""

import json
import tempfile
from pathlib import Path

from ..options import Options
from ..process import capture
from ..report import Report, Target
from ..solvers.parlep_cli import PARLEP
from ..timing import wall_seconds

_CASE = """
[grid]
x = [-12, 12, 256]
y = [-12, 12, 256]
[equation]
potential = "(x^2 + y^2)/2"
interaction = "1000/2*n^2"
[initial]
psi = "exp(-(x^2 + y^2)/2)"
normalize = 1
"""


def run(options: Options) -> Report:
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "cloud.toml").write_text(_CASE)
        command, printed = [*PARLEP, "modes", "cloud.toml", "--count", 20, "--json"], []
        seconds = wall_seconds(lambda: printed.append(capture(command, cwd=Path(name))))
    found = json.loads(printed[0])
    frequencies = found["frequencies"]
    # Kohn's two modes lie at the trap's frequency, and the breathing mode at twice that.
    error = max(abs(frequencies[0] - 1), abs(frequencies[1] - 1), min(abs(each - 2) for each in frequencies))
    row = {"modes": len(frequencies), "iterations": found["iterations"], "seconds": seconds}
    targets = [
        Target("20 modes at 256², s", seconds, "at most", 120),
        Target("error of the three exact frequencies", error, "at most", 1e-7),
    ]
    return Report({"On one core:": [row]}, targets, {"modes": [found]})
