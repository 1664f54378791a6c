"""What `upstate analyze direction` prints and draws."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from offline.anova import repeated_measures_anova
from offline.arrays import Floats
from offline.direction.findings import Findings
from offline.direction.plots import direction_figure
from offline.direction.synchrony import BANDS_HZ, FREQS_HZ
from offline.results import Outcome


def direction_outcome(findings: Findings, warnings: Sequence[str] = ()) -> Outcome:
    return Outcome(
        _summary(findings),
        list(_lines(findings)),
        [*warnings, *findings.direction.warnings, *_latency_warnings(findings)],
        {"direction": direction_figure(findings)},
    )


def _latency_warnings(findings: Findings) -> Iterator[str]:
    timing, ends_s = findings.latencies, findings.direction.times[[0, -1]]
    if timing and (cut := np.isin(timing.coupling_s, ends_s).sum()):
        yield (
            f"For {cut} of {len(timing.coupling_s)} participants the effect is largest at an end of the window, "
            "so the latency is that end, and no peak. Widen --window."
        )


def _summary(findings: Findings) -> dict[str, Any]:
    found = findings.direction
    bands = np.array([[one.bands() for one in row] for row in findings.synchrony])
    complete = np.isfinite(bands).all(axis=(0, 1, 3))
    anova = repeated_measures_anova(bands[:, :, complete], ("condition", "band", "period"))
    conditions = [
        {
            "name": name,
            "mean_d": float(found.d[:, index].mean()),
            "chance_d": float(found.chance[:, index].mean()),
            "participant_mean_d": found.d[:, index].mean(axis=1).tolist(),
            "d": found.d[:, index].mean(axis=0).tolist(),
            "synchrony": _periods(findings.spectra[index]),
            "band_synchrony": dict(zip(BANDS_HZ, map(_periods, bands[:, index].mean(axis=0)), strict=True)),
        }
        for index, name in enumerate(findings.conditions)
    ]
    timing = findings.latencies
    return {
        "mean_d": found.mean_d,
        "difference_d": float(found.effect.mean()) if len(conditions) == 2 else None,
        "p": found.p,
        "channels": list(findings.channels),
        "trials": list(found.n_trials),
        "tau_s": found.tau_s,
        "clusters": [asdict(cluster) for cluster in found.clusters],
        "latency": timing and {key: np.asarray(value).tolist() for key, value in asdict(timing).items()},
        "synchrony_anova": [asdict(effect) for effect in anova],
        "times_s": found.times.round(6).tolist(),
        "freqs_hz": FREQS_HZ.round(3).tolist(),
        "conditions": conditions,
    }


def _lines(findings: Findings) -> Iterator[str]:
    found, (a, b) = findings.direction, findings.channels
    yield f"D is positive when {a} drives {b}. From {found.times[0]:.3g} to {found.times[-1]:.3g} s:"
    for index, name in enumerate(findings.conditions):
        yield f"  {name}: mean D {found.d[:, index].mean():+.4f} in {sum(found.n_trials)} trials"
    if found.p is not None:
        tested = (
            " less ".join(findings.conditions) if len(findings.conditions) == 2 else "against shuffled trials"
        )
        yield f"Mean D, {tested}: p = {found.p:.2g}"
        clear = [cluster for cluster in found.clusters if cluster.p <= 0.05]
        for cluster in clear:
            side = "above" if cluster.mass > 0 else "below"
            yield f"  {side} zero from {cluster.start_s:.3f} to {cluster.stop_s:.3f} s, p = {cluster.p:.2g}"
        if not clear:
            yield "  No cluster reaches p = 0.05."
    if timing := findings.latencies:
        yield f"The effect peaks at {timing.coupling_s.mean():.3f} s, the ERP at {timing.erp_s.mean():.3f} s."
        if timing.r is not None:
            yield f"  Across participants, r = {timing.r:.2f}, p = {timing.p:.2g}"


def _periods(values: Floats) -> dict[str, Any]:
    """JSON has no NaN."""
    baseline, poststimulus = np.where(np.isnan(values), np.array(None), values).tolist()
    return {"baseline": baseline, "poststimulus": poststimulus}
