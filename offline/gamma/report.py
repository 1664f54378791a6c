"""What `upstate analyze gamma` prints and draws."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from offline.gamma.group import GammaGroup
from offline.gamma.participant import GammaResult
from offline.gamma.plots import gamma_figure
from offline.pac.modulation import BIN_CENTRES_DEG
from offline.results import Outcome


def gamma_outcome(group: GammaGroup) -> Outcome:
    return Outcome(_summary(group), list(_lines(group)), group.warnings, {"gamma": gamma_figure(group)})


def _summary(group: GammaGroup) -> dict[str, Any]:
    p = group.locked_p
    locked = [
        {
            "montage": montage,
            "period": period,
            "z": group.locked_at_peak_z[:, row, column].mean(axis=0).tolist(),
            "p_fdr": None if p is None else p[row, column].tolist(),
        }
        for row, montage in enumerate(group.montages[:-1])
        for column, period in enumerate(("baseline", "response"))
    ]
    return {
        "by_participant": {name: _participant(one) for name, one in group.participants.items()},
        "participants": len(group.included),
        "anova": {name: [asdict(one) for one in found] for name, found in group.anovas().items()},
        "t_tests": {name: [asdict(one) for one in found] for name, found in group.t_tests().items()},
        "phases_deg": BIN_CENTRES_DEG.tolist(),
        "peak_locked": locked,
    }


def _lines(group: GammaGroup) -> Iterator[str]:
    for name, one in group.participants.items():
        rejected = ", ".join(f"{reason} {count}" for reason, count in one.rejected.items()) or "none"
        sites = ", ".join(one.sites.names[:3]) + (" and others" if len(one.sites.names) > 3 else "")
        yield f"{name}: gamma peak {one.peak_hz:g} Hz at {sites}. Rejected trials: {rejected}."
    yield f"\n{'montage':<12} {'IAF':>4} {'trials':>7} {'power, dB':>10} {'corrected MI':>13}" + (
        f" {'p':>6}" if len(group.included) == 1 else ""
    )
    for key, power, mi in zip(
        group.included[0].conditions,
        group.power_db.mean(axis=0).flat,
        group.corrected_mi.mean(axis=0).flat,
        strict=True,
    ):
        cells = [one.conditions[key] for one in group.included]
        row = (
            f"{key[0]:<12} {key[1]:>+4g} {sum(cell.n_trials for cell in cells):>7} {power:>10.2f} {mi:>13.6f}"
        )
        yield row + (f" {cells[0].modulation.p:>6.3f}" if len(cells) == 1 else "")
    tests = group.t_tests()
    for name, effects in group.anovas().items():
        if effects:
            yield f"\n{name.capitalize()}, {len(group.included)} participants (Greenhouse-Geisser; Bonferroni):"
        for effect in effects:
            yield f"  {effect.name}: F({effect.df1:.1f}, {effect.df2:.1f}) = {effect.f:.2f}, p = {effect.p:.2g}"
        for test in tests[name]:
            yield f"  {test.name}: {test.mean:+.3g}, t({test.df}) = {test.t:.2f}, p = {test.p:.2g}"


def _participant(participant: GammaResult) -> dict[str, Any]:
    sites = participant.sites
    conditions = [
        {
            "montage": montage,
            "offset_hz": offset_hz,
            "trials": one.n_trials,
            "power_db": one.power_db,
            "mi": {"corrected": one.modulation.corrected} | asdict(one.modulation),
        }
        for (montage, offset_hz), one in participant.conditions.items()
    ]
    return {
        "peak_hz": participant.peak_hz,
        "responds": participant.responds,
        "sites": list(sites.names),
        "site_gains": sites.gains.tolist(),
        "positions_mm": None if sites.positions_mm is None else sites.positions_mm.tolist(),
        "rejected": participant.rejected,
        "conditions": conditions,
    }
