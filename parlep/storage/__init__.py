"""Everything on disk: snapshots, checkpoints, diagnostics, a run's folder, and arrays read from files."""

from parlep.storage.checkpoints import Checkpoint, write_checkpoint
from parlep.storage.dataset import open_run
from parlep.storage.folder import Layout, RunFolder
from parlep.storage.snapshots import FORMAT_VERSION, driver, write_snapshot
from parlep.storage.sources import FileArray

__all__ = [
    "FORMAT_VERSION",
    "Checkpoint",
    "FileArray",
    "Layout",
    "RunFolder",
    "driver",
    "open_run",
    "write_checkpoint",
    "write_snapshot",
]
