"""The verdict on each run, and the tables that set our values beside the paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .experiments import COMPARISONS, ROUND_OFF, Run
from .measure import Outcome

FORMATS = dict.fromkeys(("energy", "charge", "momentum", "local", "local charge"), ".1e")
FORMATS |= {"error": ".3e", "iterations": ".1f"}


@dataclass(frozen=True)
class Report:
    """Every run has an outcome or a reason for its failure."""

    runs: Sequence[Run]
    outcomes: Mapping[Run, Outcome]
    failures: Mapping[Run, str]

    def misses(self, run: Run) -> list[str]:
        if run in self.failures:
            return [f"the run failed: {self.failures[run]}"]
        missed, ratio = run.misses(self.outcomes[run].values), self._ratio(run)
        if ratio is not None and not ratio > 1:
            missed.append(f"error is {ratio:.3g} times that of {run.rival.scheme}, and should be the larger")
        return missed

    def markdown(self) -> str:
        has_density = any(run.local_charge for run in self.runs)
        rows = [["case", "scheme", "step", *FORMATS, "the paper says", "verdict"]]
        ratios = [["case", "step", "errors", "ratio", "the paper says"]]
        starts, missed = {}, []
        for run in self.runs:
            values, misses = self.outcomes[run].values if run in self.outcomes else {}, self.misses(run)
            cells = [format(values[name], form) if name in values else "" for name, form in FORMATS.items()]
            rows.append([run.case, run.scheme, f"{run.step:g}", *cells, run.paper, "MISSED" if misses else "ok"])
            if (ratio := self._ratio(run)) is not None:
                pair = f"{run.scheme} / {run.rival.scheme}"
                ratios.append([run.case, f"{run.step:g}", pair, f"{ratio:.2f}", COMPARISONS[run.case]])
            if values:
                starts[run.case] = f"{values['initial energy']:.12g}"
            missed += [f"- {run.name}: {text}" for text in misses]
        unused = rows[0].index("the paper says" if has_density else "local charge")
        tables = [[row[:unused] + row[unused + 1 :] for row in rows]]
        if not has_density:
            tables += [ratios, [["case", "energy at t = 0"], *map(list, starts.items())]]
        blocks = [
            "Largest values over each run. Changes of energy and charge are relative; iterations are a step's mean.",
            *(_table(table) for table in tables if len(table) > 1),
            *(["Missed:", "\n".join(missed)] if missed else ["Every run gave the expected values."]),
        ]
        return "\n\n".join(blocks)

    def _ratio(self, run: Run) -> float | None:
        """The error of a symplectic run over its rival's, where the paper compares them."""
        is_compared = run.case in COMPARISONS and run.energy != ROUND_OFF
        if is_compared and run in self.outcomes and run.rival in self.outcomes:
            return self.outcomes[run].values["error"] / self.outcomes[run.rival].values["error"]
        return None


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
