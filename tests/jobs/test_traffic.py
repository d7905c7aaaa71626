"""What ranks send is what docs/transforms.md says. scripts/traffic.py does the counting, and fails if it is not."""

import re
import sys

from launch import ROOT, finish, started

# One period of the bundled `superfluid`.
TILE = [f"grid.{axis}.{key}" for axis in "xy" for key in ("min=-16", "max=16", "points=128")]


def test_an_accuracy_of_1e_10_sends_at_most_three_quarters_of_the_bytes_of_double_precision():
    words = [sys.executable, ROOT / "scripts/traffic.py", "superfluid", *TILE, "time.accuracy=1e-10"]
    with started(["mpirun", "-n", "2", *words]) as job:
        said = finish(job).stdout
    assert 0.5 < float(re.search(r"sent (\S+) of the bytes", said)[1]) <= 0.75
