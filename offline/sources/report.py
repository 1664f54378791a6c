"""One participant's inversions as `upstate analyze sources` prints and saves them, and reading those back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import InputError
from offline.arrays import Floats, Indices
from offline.results import Outcome, as_npz, read_summary
from offline.sources.inversion import EBB, SourcesResult
from offline.sources.plots import inversions_figure, millimetres


def sources_outcome(result: SourcesResult, settings: dict[str, Any], smoothing_mm: float) -> Outcome:
    models, lines = {}, []
    width = max(map(len, result.models))
    for name, model in result.models.items():
        peak = int(model.power_nam2.argmax())
        gain = model.free_energy - result.models[EBB].free_energy
        region, place_mm = result.leads.region_of(peak).name, result.positions_mm[peak].tolist()
        models[name] = {
            "free_energy": model.free_energy,
            "delta_f": gain,
            "peak_region": region,
            "peak_mm": place_mm,
        }
        if model.pairs is not None:
            models[name] |= {"pairs": len(model.pairs.sources), "alike_pairs": int(model.pairs.alike.sum())}
        lines.append(f"{name:{width}}  ΔF {gain:+9.1f}  peak in {region} at {millimetres(place_mm)}")
    runner_up, winner = sorted(model.free_energy for model in result.models.values())[-2:]
    decisive = winner - runner_up > 3
    lines.append(f"The evidence favours {result.best}." if decisive else "No model leads by 3 or more.")
    summary = {
        "models": models,
        "best": result.best,
        "decisive": decisive,
        "settings": settings | {"smoothing_mm": smoothing_mm},
        "samples": result.n_samples,
        "kept_variance": result.kept_variance,
    }
    arrays = {
        "models": list(result.models),
        "power_nam2": [model.power_nam2 for model in result.models.values()],
        "smoothed_nam2": list(result.smoothed_nam2(smoothing_mm=smoothing_mm).values()),
        "prior": [model.prior for model in result.models.values()],
        "positions_mm": result.positions_mm,
        "regions": [region.name for region in result.leads.regions for _ in region.vertices],
        "vertices": np.concatenate([region.vertices for region in result.leads.regions]),
    }
    figures = {"sources": inversions_figure(result)}
    return Outcome(summary, lines, result.warnings, figures, {"sources.npz": as_npz(arrays)})


@dataclass(frozen=True)
class SavedSources:
    free_energies: dict[str, float]
    settings: object
    smoothed_nam2: dict[str, Floats]
    positions_mm: Floats
    vertices: Indices


def read_saved(folder: Path) -> SavedSources:
    try:
        summary = read_summary(folder / "sources.json")
        with (folder / "sources.npz").open("rb") as file, np.load(file) as arrays:
            smoothed = dict(zip(arrays["models"].tolist(), arrays["smoothed_nam2"], strict=True))
            energies = {name: float(summary["models"][name]["free_energy"]) for name in [*smoothed, EBB]}
            return SavedSources(
                energies, summary["settings"], smoothed, arrays["positions_mm"], arrays["vertices"]
            )
    except InputError:
        raise
    except Exception:  # NumPy answers a damaged file with almost any exception
        raise InputError(
            f'"{folder}" holds no readable result. Make one with upstate analyze sources.'
        ) from None
