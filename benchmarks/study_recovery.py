"""Does the study analysis find what was planted, and nothing where nothing was?

    python -m benchmarks.study_recovery [--planted 3] [--null 20] [--participants 18] [--scratch DIR]

Each study is simulated as EEG, with seeds from 0, and analysed with the default settings, but without the
permutation tests. Exit status 1 means a missed target.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from offline.study import analyze_study
from simulators.planted import simulate_study


def run(n_participants: int, planted: bool, seed: int, scratch: Path | None) -> dict:
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        simulate_study(Path(name) / "study", n_participants, planted=planted, seed=seed)
        s = analyze_study(Path(name) / "study", Path(name) / "cache", n_permutations=0).summary
    s["raised"] = [row["band"] for row in s["coherence"] if row["p_fdr"] < 0.05]
    print(
        f"{'planted' if planted else 'null'} {seed}: AUC {s['auc']:.3f}, RMSE {s['rmse']:.3f} against "
        f"{s['rmse_intercept']:.3f}, bands {s['raised']}, {s['classification_features']}, {s['regression_features']}",
        flush=True,
    )
    return s


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--planted", type=int, default=3)
    parser.add_argument("--null", type=int, default=20)
    parser.add_argument("--participants", type=int, default=18)
    parser.add_argument("--scratch", type=Path)
    options = parser.parse_args()
    met = True
    for seed in range(options.planted):
        s = run(options.participants, True, seed, options.scratch)
        first = [*s["classification_features"], ""][0], [*s["regression_features"], ""][0]
        met &= s["auc"] > 0.8 and first[0].startswith("spindle") and first[1].startswith("beta")
    if nulls := [run(options.participants, False, seed, options.scratch) for seed in range(options.null)]:
        aucs = np.array([s["auc"] for s in nulls])
        misses = sum(not s["auc_ci95"][0] <= 0.5 <= s["auc_ci95"][1] for s in nulls)
        print(
            f"{len(nulls)} null studies: mean AUC {aucs.mean():.3f} (target 0.45-0.55), SD {aucs.std():.3f}. "
            f"The stratified interval misses 0.5 in {misses}, "
            f"a band passes FDR in {sum(bool(s['raised']) for s in nulls)}, "
            f"the folds agree on a feature in {sum(bool(s['classification_features']) for s in nulls)}, "
            f"and the RMSE beats the intercept in {sum(s['rmse'] < s['rmse_intercept'] for s in nulls)}."
        )
        met &= 0.45 <= aucs.mean() <= 0.55
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
