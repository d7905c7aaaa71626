"""Arrays as people save them. Each is written by the library that users have, and must give the formula's values."""

import functools
import pickle

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray
from saved import GRID, LINE, MOVING, PSI, X, assert_close, cloud, labelled, load

import parlep
import parlep.case
from parlep.errors import InputError
from parlep.formats import stored
from parlep.space.sources import regridded
from parlep.storage import write_snapshot


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved"


@pytest.fixture(params=["netcdf4", "h5netcdf", "scipy"])
def engine(request):
    """SciPy writes NetCDF 3."""
    return request.param


def save_matlab73(path, **arrays):
    """As `save -v7.3` does: a header before the HDF5 file, a class on each array, and the first index fastest."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_matlab5(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def save_npz(path, save=np.savez, **arrays):
    with path.open("wb") as file:
        save(file, **arrays)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.fixture(
    params=[save_matlab73, save_matlab5, save_npz, functools.partial(save_npz, save=np.savez_compressed), save_hdf5],
    ids=["matlab73", "matlab5", "npz", "compressed npz", "hdf5"],
)
def save(request, path):
    def saved(**arrays):
        request.param(path, **arrays)
        return path

    return saved


def test_the_first_index_is_x_in_any_language(save):
    assert_close(load(save(u=np.asfortranarray(MOVING), g=5.0, x_mean=np.ones(7))), MOVING)
    assert_close(load(save(u=cloud(X)), LINE), cloud(X))
    assert_close(load(save(u=PSI.T), axes="yx"))


def test_meshgrids_and_the_lengths_of_coordinates_state_the_order(save):
    x, y = np.meshgrid(X, X)
    assert_close(load(save(u=PSI.T, X=x, Y=y)))
    closed = np.linspace(-8, 8, 49)
    assert_close(load(save(u=cloud(closed, X).T, x=closed, y=X)))
    with pytest.raises(InputError, match="coordinate x has 49 points"):
        load(save(u=PSI, x=closed, y=X))


def test_two_parts_make_a_complex_array(save):
    assert_close(load(save(psi_re=MOVING.real, psi_im=MOVING.imag, V=PSI)), MOVING)
    assert_close(load(save(a=MOVING.real, b=MOVING.imag), real="a", imag="b"), MOVING)


def test_netcdf_states_the_order(path, engine):
    labelled().T.to_netcdf(path, engine=engine)
    assert_close(load(path))
    labelled().T.drop_vars(["x", "y"]).to_netcdf(path, engine=engine)
    assert_close(load(path))
    with pytest.raises(InputError, match=r"states the order \(y: 48, x: 48\)"):
        load(path, axes="xy")


def test_dimensions_of_other_names_need_axes(path, engine):
    labelled().T.rename(x="column", y="row").to_netcdf(path, engine=engine)
    with pytest.raises(InputError, match=r"\(row: 48, column: 48\).*axes ="):
        load(path)
    assert_close(load(path, axes="yx"))


def test_three_axes_in_a_cyclic_order(path):
    grid, values = parlep.Grid((0, 1, 3), (0, 1, 4), (0, 1, 5)), np.arange(60.0).reshape(3, 4, 5)
    assert_close(load(xarray.DataArray(values, dims=list("xyz")).transpose("z", "x", "y"), grid), values)
    save_hdf5(path, u=values.transpose(1, 2, 0))
    assert_close(load(path, grid, axes="yzx"), values)


# Between its points, the cloud is known as well as it is periodic: it has fallen to exp(-16) = 1e-7 at y = 8.
@pytest.mark.parametrize(
    ("x", "within"),
    [
        (np.linspace(-8, 8, 48), 2e-7),
        (np.linspace(-8, 8, 49), 0),
        (np.linspace(-12, 12, 64, endpoint=False), 1e-13),
        (np.linspace(-6, 7, 48), np.exp(-9)),
        (np.linspace(-8, 8, 96, endpoint=False), 1e-7),
        (X + 1 / 6, 2e-7),
        (X[::-1], 0),
    ],
    ids=["end point", "one more point", "larger box", "smaller box", "finer", "cell centres", "falling"],
)
def test_an_array_is_placed_by_its_coordinates(path, engine, x, within):
    labelled(x, x).T.to_netcdf(path, engine=engine)
    assert_close(load(path), within=within + 1e-14)


def test_coordinates_in_single_precision_are_the_grids():
    assert_close(load(labelled().assign_coords(x=X.astype("f4"))), within=0)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (labelled(np.linspace(-2, 2, 48)), "48 points from -2 to 2, and the grid 48 points from -8 to 7.6.*edge"),
        (labelled().assign_coords(x=X + 9), "from 1 to 16.6.*outside the grid is dropped"),
        (labelled().assign_coords(x=X * 1e-6), "from -8e-06 to.*too fine"),
        (labelled(np.linspace(-8, 8, 48)) > 0.5, "from -8 to 8.*too fine"),
        (labelled(np.sinh(X / 3)), "only evenly spaced"),
        (labelled(np.roll(X, 24)), "rise or fall"),
    ],
)
def test_what_cannot_be_placed_is_refused_with_both_sets_of_points(path, array, message):
    with pytest.raises(InputError, match=f"^initial.psi: .*{message}"):
        load(array)
    array.to_netcdf(path)
    with pytest.raises(InputError, match=message):
        parlep.FileArray(path).check(GRID, "psi", "initial.psi")


def test_a_small_loss_is_reported(caplog):
    load(labelled(y=np.linspace(-5, 5, 48)))
    assert "at the edge it is still 1.9e-03" in caplog.text  # exp(-25/4)


def test_a_potential_is_cut_from_a_larger_one_but_not_padded():
    def trap(x):
        return xarray.DataArray(x**2, {"x": x}, "x")

    assert_close(load(trap(np.arange(-30, 31) / 3), LINE, "equation.potential"), X**2, 1e-13)
    with pytest.raises(InputError, match="from -5 to 5"):
        load(trap(np.arange(-15, 16) / 3), LINE, "equation.potential")


def test_packed_integers_are_decoded(path, engine):
    packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32768}
    labelled().to_netcdf(path, engine=engine, encoding={"psi": packing})
    assert_close(load(path), within=0.51e-4)


@pytest.mark.parametrize("layout", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(("kind", "mark"), [("f8", None), ("f4", None), ("i2", None), ("f4", -999), ("f8", np.nan)])
def test_masked_values_are_refused_by_name(path, layout, kind, mark):
    with netCDF4.Dataset(path, "w", format=layout) as file:
        for axis in "xy":
            file.createDimension(axis, 48)
        file.createVariable("psi", kind, ("x", "y"), fill_value=mark)[:] = np.ma.masked_equal(PSI, PSI[3, 0])
    with pytest.raises(InputError, match=r"index \[3, 0\] \(x = -7, y = -8\) is masked"):
        load(path)


def save_xmds(path, samples):
    """A group for each output, whose coordinates are attached as scales, with time first."""
    with h5py.File(path, "w") as file:
        scales = {"t": np.arange(float(len(samples))), "x": X, "y": X}
        for name, points in scales.items():
            file.create_dataset(f"1/{name}", data=points).make_scale(name)
        for name, part in (("psiR", np.real(samples)), ("psiI", np.imag(samples))):
            for dimension, scale in zip(file.create_dataset(f"1/{name}", data=part).dims, scales, strict=True):
                dimension.attach_scale(file["1"][scale])


def test_xmds_gives_the_complex_field(path, caplog):
    save_xmds(path, [MOVING])
    assert_close(load(path), MOVING)
    assert_close(load(path, real="1/psiR", imag="/1/psiI"), MOVING)
    assert not caplog.text
    load(path, dataset="1/psiR")
    assert 'imag = "1/psiI"' in caplog.text
    save_xmds(path, [PSI, MOVING])
    with pytest.raises(InputError, match=r"\(t: 2, x: 48, y: 48\).*\[-1\]"):
        load(path)
    assert_close(load(path, real="1/psiR[-1]", imag="1/psiI[-1]"), MOVING)


@pytest.mark.parametrize("layout", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_complex_netcdf(path, layout):
    labelled().copy(data=MOVING).T.to_netcdf(path, engine="netcdf4", format=layout, auto_complex=True)
    assert_close(load(path), MOVING)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"real": "a"}, "both real and imag"),
        ({"real": "a", "imag": "a", "dataset": "a"}, "or dataset alone"),
        ({"real": "a", "imag": "short"}, r"imaginary part \(47, 48\)"),
        ({"dataset": "a", "axes": "xx"}, "each of the grid's axes once"),
        ({"dataset": "a[48]"}, "48 entries"),
        ({"dataset": 1}, "not a name"),
    ],
)
def test_options_that_make_no_sense(path, options, message):
    save_hdf5(path, a=PSI, short=PSI[1:])
    with pytest.raises(InputError, match=message):
        load(path, **options)


def test_only_formats_that_are_read_whole_have_a_limit(path, monkeypatch):
    monkeypatch.setattr(stored, "MOST_WHOLE_BYTES", 1000)
    for save in (save_matlab5, functools.partial(save_npz, save=np.savez_compressed), lambda to, u: np.savetxt(to, u)):
        save(path, u=PSI)
        with pytest.raises(InputError, match=r"read whole.*limit"):
            load(path)
    for save in (save_matlab73, save_npz):
        save(path, u=PSI)
        assert_close(load(path))


def test_nothing_is_unpickled(path, tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    for save in (
        lambda: path.write_bytes(pickle.dumps(Marker())),
        lambda: save_npz(path, psi=np.full(PSI.shape, Marker())),
    ):
        save()
        with pytest.raises(InputError):
            load(path)
    assert not (tmp_path / "unpickled").exists()


def test_a_file_that_is_cut_short_is_refused(save, path):
    whole = save(psi=PSI).read_bytes()
    for length in (3, 130, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"^initial\.psi: .*saved"):
            load(path)


def test_a_dataarray_a_path_or_a_list_serves_as_an_array(tmp_path):
    np.save(tmp_path / "a.npy", PSI)
    energy = parlep.Simulation(GRID, parlep.NLS(potential=PSI), step=0.1, initial=PSI).energy()
    for given in (labelled().T, tmp_path / "a.npy", str(tmp_path / "a.npy"), PSI.tolist()):
        sim = parlep.Simulation(GRID, parlep.NLS(potential=given), step=0.1, initial=given)
        assert_close(sim.state["psi"])
        assert sim.energy() == energy


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([[1, 2], [3]], "equally long"),
        (np.ma.masked_less(PSI, 1e-9), "masked"),
        ([["x"] * 48] * 48, "must hold numbers"),
    ],
)
def test_wrong_arrays_in_memory(given, message):
    with pytest.raises(InputError, match=message):
        load(given)


@pytest.mark.parametrize(
    "function", [lambda x, y, t=0: x, lambda x, y, t: x, lambda x, t: x, lambda x: x, lambda y, x: x]
)
def test_a_function_of_time_or_of_other_arguments_points_to_formulas(function):
    with pytest.raises(InputError, match=r"^equation\.potential: .*lambda x, y.*formula"):
        load(function, key="equation.potential")


def test_a_function_whose_time_is_fixed_on_purpose():
    def wave(x, t=0):
        return np.cos(x - t)

    assert_close(load(wave, LINE), np.cos(X))
    assert_close(load(functools.partial(wave, t=1), LINE, "equation.potential"), np.cos(X - 1))


@pytest.mark.parametrize("points", [96, 125])
def test_a_ground_state_is_released_into_a_larger_box(path, points):
    large = parlep.Grid(x=(-16, 16, points), y=(-16, 16, points))
    ground = parlep.ground_state(GRID, parlep.NLS(potential="(x^2 + y^2)/2"), initial=PSI, normalize=1)
    ground.save(path)
    x, y = large.coordinates.values()
    for block in (load(path, large), regridded(ground["psi"], GRID, large, "initial.psi")):
        assert_close(block, np.exp(-(x**2 + y**2) / 2) / np.sqrt(np.pi), 1e-7)  # the oscillator's ground state
        assert not block[np.maximum(abs(x), abs(y)) > 8.2].any()


@pytest.mark.parametrize(("wall", "mode"), [("dirichlet", np.sin), ("neumann", np.cos)])
def test_a_file_with_walls_stands_for_its_own_series(path, wall, mode):
    def field(x):
        return mode(np.pi * x) + 0.5 * mode(3 * np.pi * x)

    centres = (np.arange(8) + 0.5) / 8
    write_snapshot(path, parlep.Grid(x=(0, 1, 8)), {"psi": field(centres)}, {"boundary": wall})
    with h5py.File(path, "r+") as file:
        file["x"][...] = centres
    grid = parlep.Grid(x=(-1, 2, 50) if wall == "dirichlet" else (0, 1, 21))
    x = grid.points["x"]
    assert_close(load(path, grid), np.where((x >= 0) & (x <= 1), field(x), 0), 1e-13)


def test_a_case_takes_the_same_keys(tmp_path):
    save_hdf5(tmp_path / "a.h5", a=MOVING.real.T, b=MOVING.imag.T)
    np.savetxt(tmp_path / "v.tsv", PSI, delimiter="\t")
    (tmp_path / "case.toml").write_text(
        """
        grid = { x = [-8, 8, 48], y = [-8, 8, 48] }
        equation.potential = "v.tsv"
        initial.psi = { file = "a.h5", real = "a", imag = "b", axes = "yx" }
        time = { step = 0.1, end = 1 }
        """
    )
    sim = parlep.case.load(tmp_path / "case.toml").simulation()
    assert_close(sim.state["psi"], MOVING)
    assert sim.energy() == parlep.Simulation(GRID, parlep.NLS(potential=PSI), step=0.1, initial=MOVING).energy()
