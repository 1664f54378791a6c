"""The figure of `upstate analyze direction`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from offline.direction.findings import Findings
from offline.direction.synchrony import FREQS_HZ
from offline.drawing import BLUE, LINE, ORANGE, RED, Drawing

_COLOURS = (BLUE, ORANGE)


def direction_figure(findings: Findings) -> Drawing:
    panels = [_synchrony, _coupling, _latencies] if findings.latencies else [_synchrony, _coupling]

    def draw(figure: Figure) -> None:
        for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
            panel(axes, findings)

    return Drawing(draw, 3.7 * len(panels), 3.2)


def _synchrony(axes: Axes, findings: Findings) -> None:
    for name, (before, after), colour in zip(findings.conditions, findings.spectra, _COLOURS, strict=False):
        axes.plot(FREQS_HZ, after, color=colour, label=f"{name}, 0 to 1 s")
        axes.plot(FREQS_HZ, before, ":", color=colour, label=f"{name}, baseline")
    axes.set(xlim=(1, 45), xscale="log", ylim=(0, None), xlabel="Hz", ylabel="phase-locking value")
    axes.set_xticks([1, 3, 8, 20, 45], ["1", "3", "8", "20", "45"])
    axes.set_title("Synchronisation")
    axes.legend(frameon=False)


def _coupling(axes: Axes, findings: Findings) -> None:
    found = findings.direction
    axes.axhline(0, color=LINE)
    for name, d, colour in zip(findings.conditions, found.d.swapaxes(0, 1), _COLOURS, strict=False):
        mean = d.mean(axis=0)
        axes.plot(found.times, mean, color=colour, label=name)
        if len(d) > 1:
            error = d.std(axis=0, ddof=1) / np.sqrt(len(d))
            axes.fill_between(found.times, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
    for index, cluster in enumerate(one for one in found.clusters if one.p <= 0.05):
        label = None if index else "cluster, p ≤ 0.05"
        axes.axvspan(cluster.start_s, cluster.stop_s, 0, 0.015, color=RED, label=label)
    axes.set(xlabel="s", ylabel="D, positive when {} drives {}".format(*findings.channels), title="Direction")
    axes.margins(y=0.3)
    axes.legend(frameon=False, loc="upper center", ncols=2)


def _latencies(axes: Axes, findings: Findings) -> None:
    if timing := findings.latencies:
        axes.plot(timing.erp_s, timing.coupling_s, "o", color=BLUE)
        title = "Latency" if timing.r is None else f"Latency: r = {timing.r:.2f}, p = {timing.p:.2g}"
        axes.set(xlabel="ERP peak, s", ylabel="peak of the coupling effect, s", title=title)
