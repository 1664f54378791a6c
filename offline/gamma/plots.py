"""The figure of `upstate analyze gamma`, after the paper's Figure 2."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from offline.arrays import Floats
from offline.drawing import BLUE, GREEN, INK, LINE, ORANGE, RED, SOFT, Drawing
from offline.gamma.group import GammaGroup
from offline.gamma.power import FREQS_HZ, TIMES_S
from offline.pac.modulation import BIN_CENTRES_DEG

_COLOURS = (ORANGE, BLUE, GREEN, RED)


def gamma_figure(group: GammaGroup) -> Drawing:
    def draw(figure: Figure) -> None:
        grid = figure.add_gridspec(3)
        top, middle, bottom = (figure.add_subfigure(grid[index]) for index in range(3))
        spectrograms = group.spectrograms_db.mean(axis=(0, 2))
        row = top.subplots(1, len(group.montages), sharey=True, squeeze=False)[0]
        _maps(
            row,
            TIMES_S,
            spectrograms,
            group.montages,
            "s from the visual stimulus",
            "dB from sham's baseline",
        )
        if active := group.montages[:-1]:
            locked = group.locked_z[:, :-1].mean(axis=(0, 2))
            titles = [f"{montage}, {period}" for montage in active for period in ("baseline", "response")]
            row = middle.subplots(1, len(titles), sharey=True)
            _maps(row, BIN_CENTRES_DEG, np.concatenate(locked), titles, "tACS phase, °", "z, less sham")
            for axes in row:
                axes.set_xticks([90, 180, 270])
            _mark_phases(row, group)
        left, right = bottom.subplots(1, 2)
        _bars(left, group, group.power_db, "gamma power at the peak, dB")
        _bars(right, group, 1000 * group.corrected_mi, "corrected modulation index × 1000")
        bottom.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False)

    return Drawing(draw, 9, 7.5)


def _maps(
    row: list[Axes],
    x: Floats,
    maps: Floats,
    titles: list[str],
    xlabel: str,
    unit: str,
) -> None:
    limit = np.abs(maps).max()
    for axes, values, title in zip(row, maps, titles, strict=True):
        mesh = axes.pcolormesh(x, FREQS_HZ, values, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
        axes.set(title=title, xlabel=xlabel)
    row[0].set_ylabel("Hz")
    row[0].figure.colorbar(mesh, ax=row, label=unit, pad=0.02)


def _mark_phases(row: list[Axes], group: GammaGroup) -> None:
    """Dots under the phases at which the power at the gamma peak differs from sham's."""
    if (p := group.locked_p) is not None:
        for axes, phases_p in zip(row, np.concatenate(p), strict=True):
            phases = BIN_CENTRES_DEG[phases_p < 0.05]
            axes.plot(phases, np.full(len(phases), FREQS_HZ[2]), ".", color=INK)


def _bars(axes: Axes, group: GammaGroup, values: Floats, label: str) -> None:
    n, width = len(group.montages), 0.8 / len(group.montages)
    places = np.arange(len(group.offsets_hz))
    axes.axhline(0, color=LINE)
    for index, montage in enumerate(group.montages):
        x = places + (index - (n - 1) / 2) * width
        colour = SOFT if index == n - 1 else _COLOURS[index % len(_COLOURS)]
        axes.bar(x, values[:, index].mean(axis=0), width, color=colour, label=montage)
        if len(values) > 1:
            axes.plot(x, values[:, index].T, ".", color=INK, markersize=2)
    axes.set_xticks(places, [f"IAF{offset_hz:+g}".removesuffix("+0") for offset_hz in group.offsets_hz])
    axes.set_ylabel(label)
