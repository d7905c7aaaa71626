"""The parts of the kinetic energy, against exact values and the run's own diagnostics; and what the commands refuse."""

import numpy as np
import pytest
from whirls import periodic_four, saved

import parlep
from parlep.analysis.spectra import PARTS, spectrum, summed_over_k
from parlep.analysis.vortices import vortices
from parlep.plots.source import Source
from parlep.plots.tables import of_columns, of_spectrum, of_vortices

BOX = parlep.Grid(x=(-8, 8, 32), y=(-8, 8, 30))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two fields of unlike mass: u has four vortices, and v none."""
    folder = tmp_path_factory.mktemp("spectrum") / "run"
    equation = parlep.NLS(fields=["u", "v"], dispersion={"u": 0.5, "v": 0.2}, interaction="(n_u + n_v)^2/2")
    initial = {"u": periodic_four(0, 0, 16)[0], "v": "(1 + 0.3*cos(pi*x/4))*exp(i*sin(pi*(x + 2*y)/8))"}
    sim = parlep.Simulation(BOX, equation, step=0.05, initial=initial)
    sim.run(0.2, folder, schedule=parlep.Output(snapshots=0.1, diagnostics=0.1))
    return folder, sim


def test_the_parts_sum_to_the_kinetic_energy_and_the_occupation_to_the_charge(run):
    folder, sim = run
    k2 = (2 * np.pi) ** 2 * (np.fft.fftfreq(32, 0.5)[:, None] ** 2 + np.fft.fftfreq(30, 16 / 30) ** 2)
    power = {name: abs(np.fft.fft2(sim.gather(name), norm="ortho")) ** 2 * BOX.weights for name in "uv"}
    kinetic = {"u": 0.5 * (k2 * power["u"]).sum(), "v": 0.2 * (k2 * power["v"]).sum()}
    for fields in (["u"], ["v"], []):
        last = summed_over_k(spectrum(folder, fields=fields))[-1]
        assert sum(last[part] for part in PARTS) == pytest.approx(sum(kinetic[f] for f in fields or "uv"), rel=1e-12)
        assert last["occupation"] == pytest.approx(sum(power[name].sum() for name in fields or "uv"), rel=1e-12)
    stored = np.genfromtxt(folder / "spectrum.csv", delimiter=",", names=True)
    assert stored.dtype.names == ("time", "k", *PARTS, "occupation")
    assert stored.tolist() == spectrum(folder).tolist()


@pytest.mark.parametrize("shift", [0, 0.0625, 0.02])
def test_a_gaussian_vortex_is_half_incompressible_and_half_quantum_pressure(shift, tmp_path):
    """For (x + iy) exp(-r²/2)/√π, w = exp(-r²/2)/√π runs round the centre, and ∫|∇ψ|²/2 = 1."""
    grid = parlep.Grid(x=(shift - 8, shift + 8, 128), y=(shift - 8, shift + 8, 128))
    saved(tmp_path, grid, psi=lambda x, y: (x + 1j * y) * np.exp(-(x**2 + y**2) / 2) / np.sqrt(np.pi))
    (sums,) = summed_over_k(spectrum(tmp_path))
    assert [sums[part] for part in PARTS] == pytest.approx([0.5, 0, 0.5], abs=1e-3)  # w jumps at the centre
    assert sum(sums[part] for part in PARTS) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_wave_of_phase_is_compressible_and_one_of_density_is_quantum_pressure(axes, tmp_path):
    grid = parlep.Grid(*[(0, 2 * np.pi, 8)] * (axes - 1), (0, 2 * np.pi, 64))
    volume = (2 * np.pi) ** axes
    saved(tmp_path, grid, u=lambda *r: np.exp(0.5j * np.sin(2 * r[-1])), v=lambda *r: 2 + np.cos(3 * r[-1]))
    rows = spectrum(tmp_path)
    expected = np.zeros((3, len(rows)))
    expected[1, 2], expected[2, 3] = volume / 4, 9 * volume / 4
    assert rows["k"][:4] == pytest.approx([0, 1, 2, 3])
    assert np.array([rows[part] for part in PARTS]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("analyse", [spectrum, vortices])
def test_what_cannot_be_analysed_is_refused_with_the_reason(analyse, run, tmp_path):
    def refused(match, *arguments, **options):
        with pytest.raises(parlep.InputError, match=match):
            analyse(*arguments, **options)

    refused("holds no snapshots; give the folder", tmp_path)
    refused("does not exist; give the folder", tmp_path / "nothing")
    refused("is a case, not its result", run[0] / "case.toml")
    refused("only real fields", "tests/data/653b6cc/system", tmp_path / "a.csv")
    refused("Gauss-Legendre cells", "tests/data/653b6cc/cells", tmp_path / "a.csv")
    refused("no complex field 'w'", run[0], fields=["w"])
    refused("time: must be a finite", run[0], time=np.nan)
    refused(r"must name a \.csv", run[0], run[0] / "diagnostics.csv")
    refused("cannot write in", run[0], run[0] / "case.toml" / "a.csv")
    refused("psi is not finite", saved(tmp_path, BOX, psi=lambda x, y: np.nan))
    assert not list(tmp_path.glob("*.csv"))


@pytest.mark.parametrize("analyse", [spectrum, vortices])
def test_half_written_and_damaged_snapshots_are_left_out(analyse, tmp_path, caplog):
    for step in range(3):
        saved(tmp_path, BOX, step, step, psi=periodic_four(1, 2, 16)[0])
    (tmp_path / "snapshots/000000001.h5").write_bytes(b"damaged")
    (tmp_path / "snapshots/000000003.h5.partial").write_bytes(b"being written")
    assert set(analyse(tmp_path)["time"]) == {0, 2}
    assert "000000001.h5" in caplog.text


def test_the_pictures_hold_the_tables(run):
    folder, source = run[0], Source(run[0])
    rows, found = spectrum(folder), vortices(folder)
    shell = rows[(rows["time"] == 0.1) & (rows["k"] > 0)]
    curve = of_spectrum(source, 0.11).axes[0].lines[1]
    assert curve.get_label() == "compressible"
    assert curve.get_xydata() == pytest.approx(np.c_[shell["k"], shell["compressible"] / (2 * np.pi / 16)])
    marks = {each.get_label(): each for each in of_vortices(source, None, ()).axes[0].collections}
    last = found[(found["time"] == 0.2) & (found["charge"] < 0)]
    assert marks["negative"].get_offsets().tolist() == np.c_[last["x"], last["y"]].tolist()
    diagnostics = np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True)
    assert of_columns(source, ["energy", "charge_v"]).axes[1].lines[0].get_ydata() == pytest.approx(
        diagnostics["charge_v"]
    )
    assert parlep.plot(folder, vortices=True) == folder / "vortices.png"
    with pytest.raises(parlep.InputError, match="did you mean 'energy'"):
        parlep.plot(folder, columns=["enrgy"])
    (folder / "spectrum.csv").unlink()
    with pytest.raises(parlep.InputError, match="first run `parlep spectrum"):
        parlep.plot(folder, spectrum=True)
