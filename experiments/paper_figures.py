"""The paper's figures by all three methods, and the README's picture, in experiments/out."""

import warnings

import numpy as np

import rmopt
from experiments.common import OUT, job
from rmopt.report import figures
from rmopt.report.drawing import draw_stack

SHIFT = "stack.items[1].shift"
STYLES = {
    "exact": {"color": "black", "linewidth": 1.2},
    "constant-background": {"color": figures.RED, "linestyle": "none", "marker": "x", "markersize": 3},
    "coupled": {
        "color": figures.SKY,
        "linestyle": "none",
        "marker": "o",
        "markersize": 3,
        "fillstyle": "none",
    },
}


def poles_against_shift(figure, shifts, poles):
    figure.set_size_inches(9, 4)
    for axes, part, label in zip(figure.subplots(1, 2), (np.real, np.imag), ("Re E (meV)", "Im E (meV)")):
        for method, style in STYLES.items():
            lines = axes.plot(shifts, np.sort(part(poles[method]), axis=1), **style)
            lines[0].set_label(method if part is np.real else None)
        axes.set(xlabel="Shift (nm)", ylabel=label)
    figure.legend(loc="outside upper center", ncols=3)


def spectra_and_errors(figure, spectra, poles):
    figure.set_size_inches(9, 6)
    *panels, errors = figure.subplots(2, 2, sharex=True).ravel()
    exact = spectra["exact"]
    for method, each in spectra.items():
        step = 1 if method == "exact" else 2
        for axes, name in zip(panels, "RTA"):
            axes.plot(
                each.energy_mev[::step],
                getattr(each, name)[::step],
                label=method if name == "R" else None,
                **STYLES[method],
            )
            axes.set_ylabel(name)
        if method != "exact":
            errors.plot(
                each.energy_mev, np.maximum(abs(each.R - exact.R), abs(each.T - exact.T)), **STYLES[method]
            )
    for axes in (*panels, errors):
        for pole in poles:
            axes.axvline(pole.real, color=figures.GREEN, linewidth=0.6)
    errors.set(ylabel="The larger of |ΔR| and |ΔT|", xlabel="Energy (meV)")
    panels[2].set_xlabel("Energy (meV)")
    figures.log_scale(errors)
    figure.legend(loc="outside upper center", ncols=3)


def amplitudes(figure, spectra):
    figure.set_size_inches(10, 4.8)
    for axes, name in zip(figure.subplots(1, 2, subplot_kw={"projection": "3d"}), "rt"):
        for method, each in spectra.items():
            values = getattr(each.orders[0, 0], name)[:, 0]
            axes.plot(
                values.real,
                values.imag,
                each.energy_mev,
                label=method if name == "r" else None,
                **STYLES[method],
            )
        axes.set(xlabel=f"Re {name}", ylabel=f"Im {name}", zlabel="Energy (meV)")
        axes.set_box_aspect(None, zoom=0.85)
    figure.legend(loc="outside upper center", ncols=3)


def reflectance_maps(figure, shifts, maps, poles):
    figure.set_size_inches(11, 6.5)
    top, bottom = figure.subplots(2, 3, sharex=True, sharey=True)
    bottom[0].remove()
    for upper, lower, (method, each) in zip(top, bottom, maps.items()):
        figure.colorbar(upper.pcolormesh(shifts, each.energy_mev, each.R.T, cmap="magma", vmin=0, vmax=0.8))
        upper.plot(shifts, poles[method].real, color="white", linewidth=0.7)
        upper.set_title(f"R, {method}")
        if method != "exact":
            largest = np.abs(error := each.R - maps["exact"].R).max()
            mesh = lower.pcolormesh(
                shifts, each.energy_mev, error.T, cmap="RdBu_r", vmin=-largest, vmax=largest
            )
            figure.colorbar(mesh)
            lower.set(title=f"Error: at most {largest:.3g}", xlabel="Shift (nm)")
    top[0].set(ylabel="Energy (meV)", xlabel="Shift (nm)")
    top[0].tick_params(labelbottom=True)
    bottom[1].tick_params(labelleft=True)


def absorber(figure, result):
    figure.set_size_inches(9, 3.3)
    left, right = figure.subfigures(1, 2, width_ratios=(1, 2.4))
    draw_stack(left, result.job().stack())
    wide = result.job().replace({"light.energy_mev": {"from": 1290, "to": 1360, "points": 141}})
    exact, fast = (rmopt.spectrum(wide, method, library=None) for method in ("exact", "coupled"))
    axes = right.subplots()
    axes.axvspan(
        1315, 1335, color=figures.GREEN, alpha=0.12, linewidth=0, label=f"band: mean {result.exact[0]:.3f}"
    )
    axes.plot(exact.energy_mev, exact.A, label="exact")
    axes.plot(fast.energy_mev[::2], fast.A[::2], "o", markersize=3, label="fast")
    axes.set(xlabel="Energy (meV)", ylabel="Absorbance", ylim=(0, 1))
    axes.legend()


def main():
    warnings.filterwarnings("ignore", "the constant background")
    # The paper's printed poles need a dispersive ε that it does not state; this job's is fitted to them.
    case, shifts, options = (
        job("paper-stack-dispersive"),
        np.linspace(0, 300, 40),
        {"library": OUT / "library"},
    )
    poles = {
        method: np.array(
            [
                rmopt.poles(case.replace({SHIFT: shift}), method, depth_mev=25, **options).energy_mev
                for shift in shifts
            ]
        )
        for method in STYLES
    }
    spectra = {method: rmopt.spectrum(case, method, **options) for method in STYLES}
    maps = {method: rmopt.sweep(case, {SHIFT: shifts}, method, **options) for method in STYLES}
    for name, draw in {
        "poles": lambda figure: poles_against_shift(figure, shifts, poles),
        "spectra": lambda figure: spectra_and_errors(figure, spectra, rmopt.poles(case).energy_mev),
        "amplitudes": lambda figure: amplitudes(figure, spectra),
        "absorber": lambda figure: absorber(figure, rmopt.run_design(job("absorber"), **options)),
        "maps": lambda figure: reflectance_maps(figure, shifts, maps, poles),
    }.items():
        figures.save(draw, path := OUT / f"{name}.png")
        print(path)


if __name__ == "__main__":
    main()
