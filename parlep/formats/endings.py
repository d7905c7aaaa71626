"""The endings by which a text is known for a file's name. The format itself is told from the contents."""

ENDINGS = (
    *(".h5", ".hdf5", ".hdf", ".he5"),
    *(".npy", ".npz", ".mat"),
    *(".nc", ".nc4", ".cdf"),
    *(".csv", ".tsv", ".dat", ".txt"),
)
