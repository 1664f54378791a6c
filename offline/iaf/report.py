"""What `upstate iaf` prints."""

from offline.iaf.analysis import IafResult
from offline.iaf.spectra import WINDOW_S
from offline.results import Outcome


def iaf_outcome(result: IafResult) -> Outcome:
    interval_hz, ratio = result.interval_hz, result.power_ratio
    summary = {
        "iaf_hz": result.iaf_hz,
        "reason": result.reason,
        "interval_hz": interval_hz,
        "power_ratio": ratio and round(ratio, 2),
        "resolution_hz": 1 / WINDOW_S,
        "channels": list(result.ch_names),
        "windows": {"open": len(result.opened), "closed": len(result.closed)},
    }
    verdict = f"No alpha peak. {result.reason}"
    if interval_hz:
        verdict = (
            f"IAF: {result.iaf_hz:.1f} Hz (95 % interval {interval_hz[0]:.1f} to {interval_hz[1]:.1f} Hz). "
            f"Power there is {ratio:.1f} times as high with the eyes closed."
        )
    basis = (
        f"From {len(result.opened)} eyes-open and {len(result.closed)} eyes-closed windows of {WINDOW_S} s "
        f"at {', '.join(result.ch_names)}."
    )
    return Outcome(summary, [verdict, basis], result.warnings)
