"""Directional coupling on simulated oscillators: signs, a planted reversal, false positives and speed.

python -m benchmarks.direction [signs] [reversal] [null] [speed] [--runs N] [--figure FILE]
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from benchmarks.parts import choose_parts
from offline.direction import Pair, analyze_direction, compare_latencies
from offline.direction.findings import Findings
from offline.direction.report import direction_outcome
from simulators.planted.coupling import coloured_noise, oscillators

SFREQ, BAND = 100.0, (1.0, 3.0)
TIMES = np.arange(-150, 260) / SFREQ
WINDOW_S = (-0.2, 1.0)


def pair(rng: np.random.Generator, n: int, *pulls: Any, times: NDArray[Any] = TIMES, **options: Any) -> Pair:
    return Pair(oscillators(rng, n, times, *pulls, **options), 1 / (times[1] - times[0]), tmin=times[0])


def delayed_copy(rng: np.random.Generator) -> Pair:
    source = coloured_noise(rng, (100, 500), SFREQ, BAND)
    return Pair(
        np.stack([source[:, 10:420], source[:, :410]], axis=1) + rng.normal(0, 0.3, (100, 2, 410)), SFREQ
    )


def mixture(rng: np.random.Generator) -> Pair:
    return Pair(
        coloured_noise(rng, (100, 1, 410), SFREQ, BAND)
        + coloured_noise(rng, (100, 2, 410), SFREQ) * [[0.2], [1]],
        SFREQ,
    )


def signs(options: argparse.Namespace) -> None:
    cases = {
        "A drives B, 200 trials": lambda rng: pair(rng, 200, 1.5),
        "20 trials": lambda rng: pair(rng, 20, 1.5),
        "5 trials": lambda rng: pair(rng, 5, 1.5),
        "20 trials of 1.2 s": lambda rng: pair(rng, 20, 1.5, times=TIMES[:120]),
        "100 trials, locked by a pull of 8 rad/s": lambda rng: pair(rng, 100, 8.0),
        "60 trials, A's phase 5 times as noisy": lambda rng: pair(rng, 60, 1.5, diffusion=(1.5, 0.3)),
        "100 trials, B is A's noise 0.1 s later": delayed_copy,
        "no coupling, 100 trials": lambda rng: pair(rng, 100),
        "no coupling, A's phase 5 times as noisy": lambda rng: pair(rng, 100, diffusion=(1.5, 0.3)),
        "one source in both, B 5 times as noisy": mixture,
    }
    print("| case | mean D | positive | the paper's fit: mean D | positive |\n|---|---|---|---|---|")
    for name, make in cases.items():
        pairs = [make(np.random.default_rng([1, run])) for run in range(options.runs // 4)]
        cells = []
        for paper in (False, True):
            if len(pairs[0].data) < 18 and paper:
                cells += ["too few", ""]
                continue
            d = np.array(
                [analyze_direction([[one]], BAND, paper=paper, n_permutations=0).mean_d for one in pairs]
            )
            cells += [f"{np.median(d):+.3f}", f"{np.mean(d > 0):.0%}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def reversal(options: argparse.Namespace) -> None:
    rng, group = np.random.default_rng(2), []
    for start_s in rng.uniform(0.2, 0.5, 11):
        pull = 3.0 * ((start_s < TIMES) & (start_s + 0.4 > TIMES))
        pairs = [pair(rng, 300, pull), pair(rng, 300, 0.0, pull)]
        for one in pairs:
            one.data[:, 0] -= 0.5 * np.exp(-0.5 * ((TIMES - start_s - 0.1) / 0.04) ** 2)
        group.append(pairs)
    found = analyze_direction(group, BAND, window_s=(-0.6, 1.0))
    timing = compare_latencies(found, [first for first, _ in group], (0.2, 0.7))
    outcome = direction_outcome(Findings(("A", "B"), ("encoding", "retrieval"), group, found, timing))
    print("\n".join(outcome.lines))
    if options.figure:
        options.figure.write_bytes(outcome.figures["direction"].render())


def null(options: argparse.Namespace) -> None:
    print(
        "| truth | participants | shuffled | runs with a cluster at p ≤ 0.05 | 95 % interval |\n|---|---|---|---|---|"
    )
    cases: list[Any] = [(0.0, 1, "trials"), (0.0, 7, "trials"), (1.5, 1, "trials"), (1.5, 1, "conditions")]
    for case, (pull, n, shuffle) in enumerate(cases):
        hits = 0
        for run in range(options.runs):
            rng = np.random.default_rng([3, case, run])
            trials = pair(rng, 200 * n, pull, times=TIMES[50:350:2])
            parts = [Pair(data, trials.sfreq, tmin=trials.tmin) for data in np.split(trials.data, 2 * n)]
            group = list(zip(parts[::2], parts[1::2], strict=True))
            found = analyze_direction(
                group, BAND, window_s=WINDOW_S, step_s=0.1, n_permutations=99, shuffle=shuffle, seed=run
            )
            hits += any(cluster.p <= 0.05 for cluster in found.clusters)
        low, high = stats.binomtest(hits, options.runs).proportion_ci()
        truth = "the same coupling in both" if pull else "no coupling"
        print(
            f"| {truth} | {n} | {shuffle} | {hits} of {options.runs} | {low:.1%} to {high:.1%} |", flush=True
        )


def speed(_: argparse.Namespace) -> None:
    rng = np.random.default_rng(4)
    pairs = [pair(rng, 300, 1.5, times=np.arange(-1448, 2648) / 1000) for _ in range(2)]
    for step_s in (None, 0.005):
        wall, cpu = time.perf_counter(), time.process_time()
        found = analyze_direction([pairs], BAND, window_s=WINDOW_S, step_s=step_s)
        print(
            f"1,000 permutations, two conditions of 300 trials, {len(found.times)} times: "
            f"{time.process_time() - cpu:.1f} s of CPU, {time.perf_counter() - wall:.1f} s on the clock"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200, help="for each null, and a quarter for each sign")
    parser.add_argument("--figure", type=Path, help="a PNG of the reversal")
    parts, options = choose_parts(parser, signs, reversal, null, speed)
    for part in parts:
        part(options)


if __name__ == "__main__":
    main()
