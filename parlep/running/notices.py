"""The warnings that belong to one simulation, although its grid, and so its team, may serve others too."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from parlep.base.team import Team


class Notices:
    """Keeps what the team warns of while the simulation is at work. Checkpoints carry it across resumes."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._messages: list[str] = []
        self._kinds: list[str] = []
        self._heard: int | None = None  # how many of the team's warnings have been looked at; None while not listening

    @contextmanager
    def listening(self) -> Iterator[None]:
        if self._heard is not None:
            yield
            return
        self._heard = len(self._team.warnings)
        try:
            yield
        finally:
            self._collect()
            self._heard = None

    def _collect(self) -> None:
        if self._heard is not None:
            self._messages += self._team.warnings[self._heard :]
            self._heard = len(self._team.warnings)

    @property
    def messages(self) -> list[str]:
        self._collect()
        return list(dict.fromkeys(self._messages))

    def warn_once(self, kind: str, message: str) -> None:
        """Warn, unless the run has had a warning of this kind."""
        if kind not in self._kinds:
            self._kinds.append(kind)
            with self.listening():
                self._team.warn(message)

    def warn_in_passing(self, message: str) -> None:
        """A warning about one call of `run`, which later ones do not inherit."""
        self._collect()
        self._team.warn(message)
        if self._heard is not None:
            self._heard = len(self._team.warnings)

    def save(self) -> dict[str, Any]:
        """Rank 0's, since some warnings arise there alone. Collective."""
        return self._team.broadcast({"warnings": self.messages, "warned_of": list(self._kinds)})

    def load(self, values: Mapping[str, Any]) -> None:
        self._messages = [*values.get("warnings", ()), *self.messages]
        self._kinds += [kind for kind in values.get("warned_of", ()) if kind not in self._kinds]
