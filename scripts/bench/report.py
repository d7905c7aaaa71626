"""What a part hands back, and its Markdown and JSON forms."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Row = dict[str, Any]


@dataclass(frozen=True)
class Target:
    quantity: str
    measured: float
    side: Literal["at most", "at least"]
    bound: float

    @property
    def met(self) -> bool:
        return self.measured <= self.bound if self.side == "at most" else self.measured >= self.bound

    def row(self) -> Row:
        return {
            "quantity": self.quantity,
            "measured": self.measured,
            "target": f"{self.side} {self.bound:g}",
            "result": "met" if self.met else "**missed**",
        }


@dataclass
class Report:
    """Tables by caption, the targets, and the single runs that they were drawn from."""

    tables: dict[str, list[Row]] = field(default_factory=dict)
    targets: list[Target] = field(default_factory=list)
    runs: dict[str, Any] = field(default_factory=dict)

    def markdown(self) -> str:
        blocks = [f"{caption}\n\n{_table(rows)}" for caption, rows in self.tables.items() if rows]
        if self.targets:
            blocks.append(_table([target.row() for target in self.targets]))
        return "\n\n".join(blocks)

    def plain(self) -> dict[str, Any]:
        return {**asdict(self), "targets": [{**asdict(target), "met": target.met} for target in self.targets]}


def _table(rows: Sequence[Row]) -> str:
    columns = list(rows[0])
    lines = [columns, ["---"] * len(columns), *([_cell(row[column]) for column in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
