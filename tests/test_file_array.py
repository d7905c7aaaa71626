"""Initial data and potentials from files."""

import h5py
import numpy as np
import pytest

import parlep
from parlep.errors import InputError
from parlep.storage import write_checkpoint, write_snapshot

VALUES = np.arange(48).reshape(6, 8)


def grid(nx=6, ny=8, top=2):
    return parlep.Grid(x=(0, 3, nx), y=(-2, top, ny))


def read(path, dataset=None, on=None):
    return parlep.FileArray(path, dataset).read(on or grid(), "psi", "initial.psi")


def save(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, *arrays.values())
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize("name", ["a.npy", "a.h5"])
@pytest.mark.parametrize("kind", ["f2", "f4", ">f8", "g", "i2", "u1", "c8", ">c16", "G"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_any_precision_and_order(tmp_path, name, kind, order):
    is_complex = np.dtype(kind).kind == "c"
    values = VALUES * (1 + 2j) if is_complex else VALUES
    block = read(save(tmp_path / name, data=np.array(values, kind, order=order)))
    assert block.dtype == (complex if is_complex else float)
    assert block.flags.c_contiguous
    assert np.array_equal(block, values)


def test_complex_numbers_as_matlab_writes_them(tmp_path):
    pairs = np.rec.fromarrays([VALUES, -VALUES], dtype=[("real", "f8"), ("imag", "f8")])
    assert np.array_equal(read(save(tmp_path / "a.mat", a=pairs)), VALUES * (1 - 1j))


def test_choosing_among_arrays(tmp_path):
    path = save(tmp_path / "a.h5", **{"first": VALUES, "deep/second": 2 * VALUES})
    assert np.array_equal(read(path, "/deep/second"), 2 * VALUES)
    with pytest.raises(InputError, match=r"initial\.psi: .*a\.h5: .*dataset.*deep/second, first"):
        read(path)
    with pytest.raises(InputError, match="did you mean 'first'"):
        read(path, "frist")
    assert np.array_equal(read(save(path, first=VALUES, psi=3 * VALUES)), 3 * VALUES)


@pytest.mark.parametrize("name", ["a.npy", "a.h5"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (VALUES[:5], r"shape is \(5, 8\), but the grid's is \(6, 8\)"),
        (VALUES.T, r"\(8, 6\).*transpose"),
        (np.where(VALUES == 19, np.nan, VALUES), r"index \[2, 3\] \(x = 1, y = -0.5\) is nan"),
        (np.full((6, 8), np.longdouble("1e400")), r"index \[0, 0\].*inf"),
        (VALUES.astype("S2"), "not numbers"),
    ],
)
def test_wrong_contents_are_refused(tmp_path, name, values, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path / name, data=values))


def test_wrong_files_are_refused(tmp_path):
    (tmp_path / "text.h5").write_text("no numbers")
    np.save(tmp_path / "objects.npy", VALUES.astype(object))
    for name in ("short.npy", "short.h5"):
        path = save(tmp_path / name, data=VALUES)
        path.write_bytes(path.read_bytes()[:-20])
    for name, message in {
        "absent.h5": "No such file",
        ".": "not a file",
        "text.h5": "not a format that parlep reads",
        "objects.npy": "cannot be read.*objects",
        "short.npy": "cannot be read",
        "short.h5": "cannot be read.*truncated",
    }.items():
        with pytest.raises(InputError, match=f"^initial.psi: .*{message}"):
            read(tmp_path / name)


def waves(on):
    x, y = on.coordinates.values()
    return np.exp(2j * np.pi * (2 * x / 3 - y / 4)) + np.cos(np.pi * y)


@pytest.mark.parametrize("shape", [(12, 16), (9, 5), (5, 21)])
def test_own_files_are_interpolated_spectrally(tmp_path, shape):
    write_snapshot(tmp_path / "a.h5", grid(), {"u": waves(grid())}, {})
    assert read(tmp_path / "a.h5", on=grid(*shape)) == pytest.approx(waves(grid(*shape)), abs=1e-13)


def test_a_field_that_fills_its_box_is_refused_on_a_larger_one(tmp_path):
    write_snapshot(tmp_path / "a.h5", grid(), {"psi": waves(grid())}, {})
    with pytest.raises(
        InputError, match=r"8 points from -2 to 1.5, and the grid 8 points from -2 to 2.375.*at the edge"
    ):
        read(tmp_path / "a.h5", on=grid(top=3))


def test_a_damaged_checkpoint_is_no_start(tmp_path):
    path, attributes = tmp_path / "a.h5", {"step": 0, "time": 0.0, "case": "", "restart": "{}", "history": "{}"}
    write_checkpoint(path, grid(), {"psi": waves(grid())}, attributes)
    assert np.array_equal(read(path), waves(grid()))
    with h5py.File(path, "r+") as file:
        file["psi"][1, 1] = 0
    with pytest.raises(InputError, match=r"^initial\.psi: .*fails its checksum"):
        read(path)
