"""Checks what time.accuracy and the warning about a long step promise. The status is 1 if a target is missed."""

import argparse
import sys
from pathlib import Path

from . import calibration, cost, fixed_steps, stability

PARTS = {"calibration": calibration, "cost": cost, "stability": stability, "fixed-steps": fixed_steps}


def main() -> int:
    parts = "\n".join(f"  {name:13}{part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        "scripts/check-accuracy", description=f"{__doc__}\n\n{parts}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the calibration in this image")
    options, is_met = parser.parse_args(), True
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        report = PARTS[name].run()
        print(f"## {name}\n\n{report.markdown()}\n", flush=True)
        if options.plot and name == "calibration":
            calibration.draw(report, options.plot)
        is_met = is_met and all(target.met for target in report.targets)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
