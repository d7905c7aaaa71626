"""What a run writes: snapshots, checkpoints, diagnostics and a run's folder."""

from parlep.formats.hdf5 import FORMAT_VERSION
from parlep.space.sources import FileArray
from parlep.storage.checkpoints import Checkpoint, write_checkpoint
from parlep.storage.dataset import open_run
from parlep.storage.folder import Layout, RunFolder
from parlep.storage.snapshots import driver, write_snapshot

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
