"""The library at a glance: scalp maps, then correlations and strength beside random patterns."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from offline.arrays import Floats
from offline.drawing import BLUE, INK, LINE, ORANGE, SOFT, Drawing
from offline.scalp import draw_head, map_places
from offline.stamps.descent import MAX_UA
from offline.stamps.library import Library

_COLUMNS = 5


def library_figure(library: Library) -> Drawing:
    rows = math.ceil(len(library.names) / _COLUMNS)
    heights_in = (2.4 * rows + 0.3, 3.4)

    def draw(figure: Figure) -> None:
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights_in).flat
        _draw_maps(top, library, rows)
        _draw_comparison(bottom, library)

    return Drawing(draw, 12, sum(heights_in))


def _flat_positions(electrodes: Sequence[str]) -> Floats | None:
    """None unless all are 10-10 sites."""
    if any(name.casefold() not in map_places() for name in electrodes):
        return None
    places = np.array([map_places()[name.casefold()] for name in electrodes])
    return np.column_stack([places.real, places.imag])


def _draw_maps(panel: SubFigure, library: Library, rows: int) -> None:
    electrodes = library.head.electrodes
    sites = _flat_positions(electrodes)
    on_scalp = sites is not None
    title = "Current at each electrode. Red enters the head, blue leaves it."
    if sites is None:
        side = math.ceil(math.sqrt(len(electrodes)))
        row, column = np.divmod(np.arange(len(electrodes)), side)
        sites = np.column_stack([column, side - 1 - row]) * 2 / (side - 1) - 1
        title += " The names are not 10-10 sites, so they are drawn in rows."
    panel.suptitle(title)
    rim = max(1.15, np.linalg.norm(sites, axis=1).max() + 0.1)
    x, y = sites.T
    grid = panel.add_gridspec(rows, _COLUMNS)
    for index, (name, currents) in enumerate(zip(library.names, library.currents_ma, strict=True)):
        axes = panel.add_subplot(grid[divmod(index, _COLUMNS)], aspect="equal", title=name)
        axes.set(xlim=(-1.1 * rim, 1.1 * rim), ylim=(-1.1 * rim, 1.12 * rim))
        axes.set_axis_off()
        if on_scalp:
            draw_head(axes, rim)
        used = currents != 0
        axes.scatter(x[~used], y[~used], s=8, color=LINE)
        scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -MAX_UA / 1000, "vmax": MAX_UA / 1000}
        dots = axes.scatter(
            x[used], y[used], s=190, c=currents[used], edgecolors=SOFT, linewidths=0.3, **scale
        )
        for at in np.flatnonzero(used):
            color = "white" if abs(currents[at]) > 0.85 else INK
            label = electrodes[at].removeprefix("EEG ")[:5]
            axes.text(x[at], y[at], label, size=6, color=color, ha="center", va="center")
    panel.colorbar(dots, ax=panel.axes, label="mA", shrink=min(0.9, 1.5 / rows), fraction=0.02, pad=0.01)


def _draw_comparison(panel: SubFigure, library: Library) -> None:
    *matrices, strength = panel.subplots(1, 3, width_ratios=(1, 1, 1.3))
    count = len(library.names)
    numbers = np.arange(1, count + 1)
    ticks = numbers[:: math.ceil(count / 14)]
    sets = (("Designed", library.designed, BLUE), ("Random", library.random, ORANGE))
    for axes, (label, patterns, color) in zip(matrices, sets, strict=True):
        extent = (0.5, count + 0.5, count + 0.5, 0.5)
        image = axes.imshow(patterns.r, cmap="PuOr_r", vmin=-1, vmax=1, extent=extent)
        axes.set(title=f"{label}: largest |r| {patterns.max_abs_r:.3f}", xticks=ticks, yticks=ticks)
        axes.set_xlabel("Pattern")
        strength.plot(numbers, patterns.rms_v_per_m, "o", color=color, label=f"{label}, RMS")
        strength.plot(numbers, patterns.peak_v_per_m, "^", color=color, fillstyle="none", label="peak")
    panel.colorbar(image, ax=matrices, shrink=0.8).ax.set_title("r")
    strength.set(title="Field in the brain", xlabel="Pattern", ylabel="V/m", xticks=ticks)
    strength.set_ylim(0, 1.2 * strength.get_ylim()[1])
    strength.legend(ncols=2, frameon=False, loc="upper center", fontsize=8)
