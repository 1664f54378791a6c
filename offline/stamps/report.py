"""A library as JSON, and as text for a terminal."""

from typing import Any

import numpy as np

from controller.config_sources import LIBRARY_FORMAT
from offline.stamps.library import Library, PatternSet


def library_json(library: Library) -> dict[str, Any]:
    made = library.designed
    rows = zip(library.names, made.currents_ma.tolist(), made.rms_v_per_m, made.peak_v_per_m, strict=True)
    return {
        "format": LIBRARY_FORMAT,
        "electrodes": list(library.head.electrodes),
        "patterns": [
            {
                "name": name,
                "currents_ma": ma,
                "rms_v_per_m": _rounded(rms),
                "peak_v_per_m": _rounded(peak),
            }
            for name, ma, rms, peak in rows
        ],
        "leadfield": library.head.source,
        "seed": library.seed,
        "max_electrodes": library.max_electrodes,
        **_figures(made),
        "random": _figures(library.random),
        "correlation": made.r.round(4).tolist(),
    }


def library_text(library: Library) -> str:
    used = np.count_nonzero(library.designed.currents_ma, axis=1)
    lines = [
        f"{len(used)} patterns, each on {used.min()} to {used.max()} of {len(library.head.electrodes)} "
        f"electrodes. Lead field: {library.head.source}.",
        f"{'':34}{'designed':>9}{'random':>9}",
    ]
    labels = (
        "Largest |r| between two fields",
        "Largest |cosine|",
        "RMS field, weakest pattern (V/m)",
        "RMS field, median pattern (V/m)",
        "Peak field, median pattern (V/m)",
    )
    ours, theirs = _figures(library.designed).values(), _figures(library.random).values()
    lines += [f"{label:34}{a:9.3f}{b:9.3f}" for label, a, b in zip(labels, ours, theirs, strict=True)]
    return "\n".join(lines)


def _figures(patterns: PatternSet) -> dict[str, Any]:
    return {
        "max_abs_r": round(patterns.max_abs_r, 4),
        "max_abs_cosine": round(patterns.max_abs_cosine, 4),
        "weakest_rms_v_per_m": _rounded(patterns.rms_v_per_m.min()),
        "median_rms_v_per_m": _rounded(np.median(patterns.rms_v_per_m)),
        "median_peak_v_per_m": _rounded(np.median(patterns.peak_v_per_m)),
    }


def _rounded(value: Any) -> float:
    return float(f"{value:.4g}")
