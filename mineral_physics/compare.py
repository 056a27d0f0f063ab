"""Hold the elastic model against the reference tables and the thesis: print the differences and draw them."""

# ruff: noqa: T201

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mtzrf.drawing import DATA, MODEL, TRUTH, new_figure, save_figure
from mtzrf.figures.comparison import plot_olivine_chart, plot_temperature_chart
from mtzrf.mineral_physics import (
    MineralSettings,
    olivine_fraction,
    phase_properties,
    temperature_anomaly,
    vs_contrast,
)
from mtzrf.mineral_physics.relations import (
    PRESSURE_GPA,
    TEMPERATURE_K,
    contrast_of,
    olivine_curves,
    temperature_curves,
)

HERE = Path(__file__).resolve().parent
PROPERTIES = ["density_kg_m3", "ks_gpa", "g_gpa", "vp_km_s", "vs_km_s"]
TOLERANCES = {"properties": 0.1, "olivine_vol_pct": 3, "temperature_anomaly_k": 15}


def property_differences(table: pd.DataFrame) -> pd.DataFrame:
    """The largest difference of each property, in percent, by set of constants and phase."""
    worst = {}
    for (constants, phase), rows in table.groupby(["dataset", "phase"]):
        state = rows["fe_number"], rows["pressure_gpa"], rows["temperature_k"]
        ours = phase_properties(phase, *state, elastic_constants=constants)
        columns = [1000 * ours.density_g_cm3, ours.bulk_gpa, ours.shear_gpa, ours.vp_km_s, ours.vs_km_s]
        worst[constants, phase] = 100 * (np.transpose(columns) / rows[PROPERTIES] - 1).abs().max()
    return pd.DataFrame(worst).T


def thesis_differences(targets: pd.DataFrame) -> pd.DataFrame:
    """The thesis's values beside ours."""
    convert = {
        "olivine_vol_pct": lambda contrast_pct, water: 100 * olivine_fraction(contrast_pct, water),
        "temperature_anomaly_k": temperature_anomaly,
    }
    rows = [
        (row.quantity, row.input, water, thesis, convert[row.quantity](row.input, water))
        for row in targets.itertuples()
        for water, thesis in ((0, row.thesis_dry), (2, row.thesis_wet_2wt))
    ]
    table = pd.DataFrame(rows, columns=["quantity", "input", "water_wt_pct", "thesis", "ours"]).dropna()
    return table.assign(difference=table["ours"] - table["thesis"])


def reference_chart(properties: pd.DataFrame, rock: pd.DataFrame) -> Figure:
    figure = new_figure(10, 4, "The elastic model (lines) and the reference tables (dots)")
    left, right = figure.subplots(1, 2)
    state = f"dataset == 'SLB_2024' and pressure_gpa == {PRESSURE_GPA} and fe_number == 10"
    kelvin = np.linspace(1450, 2150)
    for phase, colour in {"wadsleyite": MODEL, "olivine": TRUTH}.items():
        rows = properties.query(f"{state} and phase == '{phase}'")
        left.plot(
            kelvin, phase_properties(phase, 10, PRESSURE_GPA, kelvin).vs_km_s, color=colour, label=phase
        )
        left.scatter(rows["temperature_k"], rows["vs_km_s"], s=10, color=DATA, zorder=3)
    left.set(xlabel="temperature (K)", ylabel=f"Vs at {PRESSURE_GPA} GPa and Fe# 10 (km/s)")

    olivine = np.linspace(0, 1)
    for constants, colour in {"SLB_2024": MODEL, "SLB_2011": TRUTH}.items():
        rows = rock.query(f"dataset == '{constants}' and fe_olivine == 6.5")
        contrast_pct = vs_contrast(olivine, elastic_constants=constants)
        right.plot(100 * olivine, contrast_pct, color=colour, label=f"{constants}, {TEMPERATURE_K:.0f} K")
        right.scatter(rows["olivine_vol_pct"], rows["dvs_mean_pct"], s=10, color=DATA, zorder=3)
    cold_pct = contrast_of(olivine, 0, MineralSettings(), temperature_k=1630)
    right.plot(100 * olivine, cold_pct, ":", color=MODEL, label="SLB_2024, 1630 K (no table)")
    right.set(xlabel="olivine (vol%)", ylabel="410 Vs contrast (%)")
    for ax in (left, right):
        ax.legend(frameon=False, fontsize=9)
    return figure


def thesis_chart(differences: pd.DataFrame) -> Figure:
    figure = new_figure(10, 5, "The default settings (lines) and the thesis's Table 4.3")
    axes, settings = figure.subplots(1, 2), MineralSettings()
    for ax, (_, rows) in zip(axes, differences.groupby("quantity"), strict=True):
        for water, marker in {0: "x", 2: "+"}.items():
            chosen, label = rows[rows["water_wt_pct"] == water], f"thesis, {water} wt% water"
            ax.scatter(chosen["input"], chosen["thesis"], marker=marker, color=DATA, zorder=3, label=label)
    no_arrays = pd.DataFrame(columns=["x", "y", "x_sd", "y_sd"], dtype=float)
    plot_olivine_chart(olivine_curves(settings), no_arrays, axes[0])
    plot_temperature_chart(temperature_curves(settings, no_arrays["x"]), no_arrays, axes[1])
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = HERE.parents[1] / "shared/data/reference/mineral_physics"
    parser.add_argument("tables", nargs="?", type=Path, default=usual, help="the folder of reference tables")
    parser.add_argument("-o", "--output", type=Path, default=HERE, help="the folder for the charts")
    arguments = parser.parse_args()
    paths = [
        arguments.tables / f"{name}.csv" for name in ("phase_properties", "jump_410_rock", "thesis_targets")
    ]
    if missing := [path for path in paths if not path.is_file()]:
        parser.error(f"{missing[0]}: no such file; give the folder of the reference tables")
    properties, rock, targets = map(pd.read_csv, paths)

    worst, differences = property_differences(properties), thesis_differences(targets)
    print(f"Largest differences over {len(properties)} rows, in percent:\n{worst.round(5)}\n")
    print(differences.round(1).to_string(index=False))
    save_figure(reference_chart(properties, rock), arguments.output / "reference.png")
    save_figure(thesis_chart(differences), arguments.output / "thesis.png")
    agree = (differences["difference"].abs() <= differences["quantity"].map(TOLERANCES)).all()
    if not (agree and (worst <= TOLERANCES["properties"]).all(axis=None)):
        sys.exit(f"A difference is beyond its tolerance: {TOLERANCES}")


if __name__ == "__main__":
    main()
