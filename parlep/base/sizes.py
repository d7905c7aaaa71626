"""Sizes of memory and files, for people."""


def size(count: float) -> str:
    """A number of bytes, to three digits."""
    units = ["B", "kB", "MB", "GB", "TB", "PB"]
    while count >= 999.5 and len(units) > 1:
        count /= 1000
        del units[0]
    return f"{count:.3g} {units[0]}"
