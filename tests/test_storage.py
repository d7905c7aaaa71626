"""The file format, against what docs/files.md says of it, and the tools that users read it with."""

import hashlib
import json
import os
import resource
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkStructuredGrid
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import parlep
from parlep.errors import InputError, OutputError
from parlep.formats.blocks import pieces, weighted_sum, whole
from parlep.storage import Checkpoint, Layout, write_checkpoint, write_snapshot
from parlep.storage.xdmf import update_index, write_mesh

AXES = [(-1, 1, 7), (0, 3, 5), (5, 6, 4)]
ATTRIBUTES = {"step": 3, "time": 0.25, "case": "# ψ\n", "restart": "{}", "history": "{}"}


def noise(shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def checkpoint(tmp_path):
    grid, path = parlep.Grid(*AXES[:2]), tmp_path / "000000003.h5"
    write_checkpoint(path, grid, {"psi": noise(grid.shape), "restart/edges": np.arange(3.0)}, ATTRIBUTES)
    return path


def documented_sum(array):
    words = array.view("<u8")
    streams = [hashlib.shake_128(bytes([axis])).digest(8 * n) for axis, n in enumerate(words.shape)]
    total = 0
    for index in np.ndindex(words.shape):
        term = int(words[index]) ^ (int(words[index]) >> 32)
        for stream, i in zip(streams, index, strict=True):
            term *= int.from_bytes(stream[8 * i : 8 * i + 8], "little") | 1
        total += term
    return total % 2**64


def test_checksum_is_the_documented_one(checkpoint):
    with h5py.File(checkpoint) as file:
        attributes = {
            key: item.decode() if isinstance(item, bytes) else item.tolist() for key, item in file.attrs.items()
        }
        arrays = {name: file[name][...] for name in ("psi", "restart/edges", "x", "y")}
    stored = attributes.pop("checksum")
    sums = {name: [array.dtype.name, array.shape, documented_sum(array)] for name, array in arrays.items()}
    assert stored == hashlib.sha256(json.dumps([attributes, sums], sort_keys=True).encode()).hexdigest()


@given(st.lists(st.integers(1, 6), min_size=1, max_size=3), st.integers(1, 40), st.integers(0, 3))
def test_pieces_tile_a_region_within_their_limit(shape, most, offset):
    covered = np.zeros([length + offset for length in shape], int)
    region = tuple(slice(offset, offset + length) for length in shape)
    for inner, outer in pieces(region, most):
        assert covered[outer].size <= most
        covered[outer] += 1
        covered[region][inner] += 10
    assert (covered[region] == 11).all()
    assert covered.sum() == 11 * np.prod(shape)


def test_any_tiling_gives_the_same_sum():
    array = noise((5, 4, 3))
    parts = [weighted_sum(array, outer, array.shape, is_block=False) for _, outer in pieces(whole(array.shape), 2)]
    assert sum(parts) % 2**64 == documented_sum(array)


def test_no_flipped_byte_changes_what_a_checkpoint_gives(checkpoint):
    def content():
        with h5py.File(checkpoint) as file:
            return Checkpoint.open(checkpoint), file["psi"][...].tobytes(), file["restart/edges"][...].tobytes()

    original, expected, refused = checkpoint.read_bytes(), content(), 0
    used = [place for place, byte in enumerate(original) if byte]
    for place in used[::5]:
        checkpoint.write_bytes(original[:place] + bytes([original[place] ^ 0x10]) + original[place + 1 :])
        try:
            Checkpoint.open(checkpoint)
        except InputError as error:
            assert checkpoint.name in str(error)
            refused += 1
        else:
            assert content() == expected
    assert refused > len(used) / 10


@pytest.mark.parametrize(("name", "value"), [("time", 0.26), ("case", "# φ\n"), ("added", 1)])
def test_checksum_covers_the_attributes(checkpoint, name, value):
    with h5py.File(checkpoint, "r+") as file:
        file.attrs[name] = value
    with pytest.raises(InputError, match="fails its checksum"):
        Checkpoint.open(checkpoint)


def test_a_newer_format_is_named(checkpoint):
    with h5py.File(checkpoint, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"format version 3.*upgrade"):
        Checkpoint.open(checkpoint)


def test_writing_and_verifying_copy_no_field(tmp_path):
    grid = parlep.Grid(x=(0, 1, 2048), y=(0, 1, 4096))
    strided = np.ones((2048, 4100), complex)[:, :4096]
    tracemalloc.start()
    write_checkpoint(tmp_path / "big.h5", grid, {"psi": strided}, ATTRIBUTES)
    Checkpoint.open(tmp_path / "big.h5").read(grid, "psi", strided)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "big.h5").unlink()
    assert peak < strided.nbytes / 3


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    grid = parlep.Grid(*AXES[:2])
    (tmp_path / "taken.h5").mkdir()
    with pytest.raises(OutputError, match=r"taken\.h5: Is a directory"):
        write_snapshot(tmp_path / "taken.h5", grid, {"psi": noise(grid.shape)}, {})
    assert [path.name for path in tmp_path.iterdir()] == ["taken.h5"]


@pytest.mark.parametrize("limit", [100, 3000, 20000])
def test_a_write_that_fails_part_of_the_way_is_reported_with_its_cause(tmp_path, limit):
    grid, before = parlep.Grid(x=(0, 1, 50), y=(0, 1, 50)), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(OutputError, match=r"a\.h5: File too large"):
            write_snapshot(tmp_path / "a.h5", grid, {"psi": noise(grid.shape)}, {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())


def read_with_vtk(path, time):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateTimeStep(time)
    mesh = reader.GetOutputDataObject(0)
    assert isinstance(mesh, vtkStructuredGrid)
    data = mesh.GetPointData()
    arrays = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)).copy() for i in range(data.GetNumberOfArrays())}
    times = reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS())
    return times, vtk_to_numpy(mesh.GetPoints().GetData()).T.copy(), arrays


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_vtk_finds_density_and_phase_at_the_right_points(tmp_path, dimensions):
    def wave(t, x, y=0, z=0):
        return (2 + x + t) * np.exp(1j * (2.5 * x + 2 * y + z))

    grid, folder = parlep.Grid(*AXES[:dimensions]), Layout(tmp_path / "a b & c")
    write_mesh(folder.mesh, grid)
    for step in range(3):
        psi, path = wave(step / 2, **grid.coordinates), folder.snapshots / folder.name(step)
        psi.flat[:2] = -1, 0
        write_snapshot(path, grid, {"psi": psi, "u": psi.real}, {"time": step / 2})
        update_index(folder, step - 1, path)
    times, points, arrays = read_with_vtk(folder.index, 0.5)
    expected = wave(0.5, *points)
    expected[:2] = -1, 0
    assert times == (0, 0.5, 1)
    assert arrays["density_psi"] == pytest.approx(abs(expected) ** 2, abs=1e-4)
    assert arrays["phase_psi"] == pytest.approx(np.angle(expected), abs=1e-4)
    assert arrays["u"] == pytest.approx(expected.real, abs=1e-4)


def test_a_run_opens_in_xarray_pandas_and_vtk(tmp_path):
    grid = parlep.Grid(x=(0, 2 * np.pi, 8), y=(-np.pi, np.pi, 9))
    sim = parlep.Simulation(grid, parlep.NLS(), parlep.CRK(order=8), step=0.05, initial="exp(i*(x + 2*y))")
    sim.run(0.4, tmp_path, schedule=parlep.Output(snapshots=0.2))

    with parlep.open_run(tmp_path) as run:
        assert run.psi.dims == ("time", "x", "y")
        assert run.psi.chunks is not None
        assert run.step.values.tolist() == [0, 4, 8]
        assert abs(run.psi - np.exp(1j * (run.x + 2 * run.y - 2.5 * run.time))).max().compute() < 1e-12
        assert run.charge.values == pytest.approx([4 * np.pi**2] * 3)
    for name in ("snapshots", "checkpoints"):
        with xarray.open_dataset(tmp_path / name / "000000008.h5", engine="h5netcdf") as last:
            assert abs(last.psi - np.exp(1j * (last.x + 2 * last.y - 1))).max() < 1e-12
            assert (last.attrs["format_version"], last.attrs["time"]) == (2, 0.4)
    table = pandas.read_csv(tmp_path / "diagnostics.csv", index_col="step")
    assert table.index.tolist() == list(range(9))
    assert [table.energy[8], sim.energy()] == pytest.approx([10 * np.pi**2] * 2, rel=1e-13)
    assert read_with_vtk(tmp_path / "snapshots.xdmf", 0)[0] == (0, 0.2, 0.4)


@pytest.mark.parametrize("name", ["time", "energy", "restart"])
def test_no_field_may_take_a_name_that_the_files_use(name):
    with pytest.raises(InputError, match=f"'{name}' already stands for"):
        parlep.NLS(fields=[name])


def test_open_run_says_how_to_get_snapshots(tmp_path):
    with pytest.raises(InputError, match=r"output\.snapshots"):
        parlep.open_run(tmp_path)


def test_a_checkpoint_says_which_arrays_it_has(checkpoint):
    for found in (Checkpoint.open(checkpoint), Checkpoint.open(checkpoint, verify=False)):
        assert [found.has(name) for name in ("psi", "restart/edges", "restart", "restart/new")] == [1, 1, 0, 0]


@pytest.fixture
def series(tmp_path):
    """Five snapshots at a step of 0.1, the last two with a further array."""
    grid, folder = parlep.Grid(*AXES[:2]), Layout(tmp_path)
    for step in range(5):
        arrays = {"psi": step * noise(grid.shape)} | ({"energy_density": np.ones(grid.shape)} if step > 2 else {})
        attributes = {"step": step, "time": step * 0.1, "energy": 1.0, "charge": 2.0}
        write_snapshot(folder.snapshots / folder.name(step), grid, arrays, attributes)
    return tmp_path


@pytest.mark.parametrize("options", [{"engine": "h5netcdf"}, {"engine": "netcdf4", "auto_complex": True}])
def test_either_engine_opens_a_snapshot_or_a_checkpoint(series, checkpoint, options):
    for path in (series / "snapshots" / "000000001.h5", checkpoint):
        with xarray.open_dataset(path, **options) as found:
            assert np.array_equal(found.psi.transpose("x", "y"), noise((7, 5)))


@pytest.mark.parametrize("options", [{}, {"engine": "h5netcdf"}, {"engine": "netcdf4"}])
@pytest.mark.parametrize("release", [False, True])
def test_a_run_is_saved_as_netcdf(series, options, release):
    run = parlep.open_run(Path(__file__).parent / "data/653b6cc/driven" if release else series)
    for part in (run, run.isel(time=-1)):
        part.to_netcdf(series / "run.nc", **options)
        with xarray.open_dataset(series / "run.nc", auto_complex=True) as saved:
            assert saved.equals(part)


def test_any_part_of_a_run_is_selected(series):
    run, expected = parlep.open_run(series), np.multiply.outer(np.arange(5), noise((7, 5)))
    assert np.array_equal(run.psi.sel(time=0.3), expected[3])
    for index in (..., np.s_[::-2, 1], np.s_[2, ::-1, 1:3], np.s_[1, 2, 3], np.s_[:, 2, 3], np.s_[[3, 0]], np.s_[:0]):
        assert np.array_equal(run.psi[index], expected[index])
    assert np.array_equal(run.energy_density[:, 0, 0], [np.nan] * 3 + [1] * 2, equal_nan=True)


NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"
WITHOUT_LOCKS = """
import h5py, parlep
from parlep.storage.states import SavedState

def simulation(initial):
    return parlep.Simulation(parlep.Grid(x=(0, 6, 8)), parlep.NLS(), step=0.1, initial=initial)

simulation("1").run(0.1, "run", schedule=parlep.Output(snapshots=0.1))
last = parlep.storage.Layout("run").checkpoints / "000000001.h5"
try:
    h5py.File(last)
except OSError as error:
    print(error)
simulation("1").run(0.2, "run", schedule=parlep.Output(snapshots=0.1), resume=True)
values = simulation(last).state["psi"], SavedState.open(last).read("psi"), parlep.open_run("run").psi[2].values
print([round(abs(each).sum()) for each in values])
"""


def test_files_are_read_where_the_file_system_has_no_locks(tmp_path):
    (tmp_path / "no_locks.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "no_locks.so", "no_locks.c"], cwd=tmp_path, check=True)
    # A fresh process must not inherit the settings of an MPI that this one has started.
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("HDF5_", "PMIX_"))}
    environment = kept | {"LD_PRELOAD": str(tmp_path / "no_locks.so")}
    words = [sys.executable, "-c", WITHOUT_LOCKS]
    result = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    control, sums = result.stdout.splitlines()
    assert "errno = 37" in control
    assert sums == "[8, 8, 8]"
