"""Figures of source maps and model evidence."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from offline.arrays import Floats
from offline.drawing import BLUE, LINE, ORANGE, SOFT, Drawing
from offline.sources.group import Contrast, ModelSelection
from offline.sources.inversion import EBB, SourcesResult

ABOVE, BEHIND = 1, 2  # which coordinate points up the page
_TITLE_CHARS, _CHARS_PER_IN, _LINE_IN = 24, 12, 0.17


def millimetres(place_mm: Iterable[float]) -> str:
    return f"({', '.join(str(round(value)) for value in place_mm)}) mm"


def glass_brain(axes: Any, positions_mm: Floats, view: int, values: Floats | None = None, **look: Any) -> Any:
    """All sources in grey, and over them those whose value is not NaN, the largest on top."""
    axes.scatter(positions_mm[:, 0], positions_mm[:, view], s=3, c=LINE, linewidths=0)
    axes.set_aspect("equal")
    axes.axis("off")
    for x, side in ((0.0, "L"), (0.96, "R")):
        axes.text(x, 0.02, side, color=SOFT, transform=axes.transAxes)
    if values is None:
        return None
    order = np.argsort(np.abs(values))[: np.isfinite(values).sum()]
    return axes.scatter(*positions_mm[order][:, [0, view]].T, s=22, c=values[order], linewidths=0, **look)


def _titles(names: Iterable[str], width_in: float) -> tuple[dict[str, str], list[str]]:
    """A name made of labels fits over no panel. It gets a number, and lines in a key under the figure."""
    titles = {name: name for name in names}
    key = []
    for number, name in enumerate([name for name in titles if len(name) > _TITLE_CHARS], 1):
        titles[name] = f"model {number}"
        entry = f"model {number} = {name.replace(',', ', ')}"
        key += textwrap.wrap(entry, int(_CHARS_PER_IN * width_in), break_on_hyphens=False)
    return titles, key


def _add_key(figure: Figure, key: list[str]) -> None:
    if key:
        figure.supxlabel("\n".join(key), fontsize="medium")


def inversions_figure(result: SourcesResult) -> Drawing:
    width_in = 1 + 2.4 * len(result.models)
    titles, key = _titles(result.models, width_in)

    def draw(figure: Figure) -> None:
        _add_key(figure, key)
        grid = figure.subplots(2, len(result.models), height_ratios=(1.35, 1))
        for column, (name, model) in zip(grid.T, result.models.items(), strict=True):
            share = model.power_nam2 / max(model.power_nam2.max(), 1e-300)
            shown = np.where(share > 0.05, share, np.nan)
            for axes, view in zip(column, (ABOVE, BEHIND), strict=True):
                dots = glass_brain(
                    axes, result.leads.positions_mm, view, shown, cmap="plasma_r", vmin=0, vmax=1
                )
            gain = model.free_energy - result.models[EBB].free_energy
            column[0].set_title(
                f"{titles[name]}\nΔF = {gain:+.1f}", fontweight="bold" if name == result.best else None
            )
        figure.colorbar(dots, ax=grid, shrink=0.5, label="power, as a share of the peak")

    return Drawing(draw, width_in, 4.8 + _LINE_IN * len(key))


def group_figure(
    names: list[str],
    gains: Floats,
    selection: ModelSelection,
    positions_mm: Floats,
    maps: Mapping[str, Contrast],
) -> Drawing:
    """`gains` is each participant's free energy under each model, less that of EBB."""
    width_in = 5.4 + 3 * len(maps)
    titles, key = _titles(names, width_in)

    def draw(figure: Figure) -> None:
        _add_key(figure, key)
        evidence, chances, *brains = figure.subplots(1, 2 + len(maps))
        places = np.arange(len(names))
        evidence.axhline(0, color=LINE)
        evidence.plot(places + np.linspace(-0.2, 0.2, len(gains))[:, None], gains, ".", color=BLUE)
        evidence.set(ylabel="ΔF against EBB", title="Each participant")
        chances.bar(places, selection.protected, color=ORANGE)
        chances.set(ylim=(0, 1), ylabel="protected exceedance probability")
        chances.set_title(f"Omnibus risk {selection.omnibus_risk:.2g}")
        for axes in (evidence, chances):
            axes.set_xticks(places, list(titles.values()), rotation=25, ha="right")
        for axes, (name, tested) in zip(brains, maps.items(), strict=True):
            t, top = np.where(tested.p_fdr < 0.05, tested.t, np.nan), max(np.abs(tested.t).max(), 1)
            dots = glass_brain(axes, positions_mm, ABOVE, t, cmap="coolwarm", vmin=-top, vmax=top)
            axes.set_title(f"{titles[name]} less EBB")
            figure.colorbar(dots, ax=axes, shrink=0.6, label="t, where FDR p < 0.05")

    return Drawing(draw, width_in, 3.2 + _LINE_IN * len(key))
