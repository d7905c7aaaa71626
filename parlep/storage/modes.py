"""The names in a file of Bogoliubov modes, which is otherwise laid out as a ground state."""

MODES_FILE = "modes.h5"


def mode_dataset(mode: int, part: str, field: str) -> str:
    """Where one field's `part`, "u" or "v", lies."""
    return f"modes/{mode}/{part}/{field}"
