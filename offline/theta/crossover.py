"""The effect of stimulation in a crossover study, and how it depends on memory."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from controller.errors import InputError
from offline.arrays import Floats
from offline.theta.mixed import Effect, fit_random_intercept


@dataclass(frozen=True)
class Visit:
    """One visit's `outcome`, in any unit. `number` is 1 or 2.

    `moderator` is what the effect may depend on, such as that visit's memory score.
    """

    participant: str
    active: bool
    number: int
    outcome: float
    _: KW_ONLY
    moderator: float | None = None
    covariates: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class CrossoverResult:
    """`effects["stimulation"]` is active minus sham in the outcome's unit, at the moderator's mean if there is one.

    With a moderator there are also "interaction" (per unit of it), and the stimulation's effect at its
    "lower quartile" and "upper quartile", whose values are `quartiles`.
    """

    visits: tuple[Visit, ...]
    effects: dict[str, Effect]
    quartiles: tuple[float, float] | None
    level: float
    between_share: float
    warnings: tuple[str, ...]


def analyze_crossover(visits: Sequence[Visit], *, level: float = 0.8) -> CrossoverResult:
    """Fit a random intercept for each participant, adjusted for visit, order and the covariates.

    `level` is the share of the posterior that each credible interval holds.
    """
    _check(visits)
    active = np.array([visit.active for visit in visits], float)
    second = np.array([visit.number == 2 for visit in visits], float)
    columns = {"stimulation": active}
    moderator = (
        None if visits[0].moderator is None else np.array([visit.moderator for visit in visits], float)
    )
    if moderator is not None:
        centred = moderator - moderator.mean()
        columns |= {"interaction": active * centred, "moderator": centred}
    warnings = []
    active_first = (active != second).astype(float)
    if np.ptp(active_first):
        columns |= {"second visit": second, "active first": active_first}
    else:
        warnings.append(
            "Everyone had the same order, so the stimulation's effect includes that of the visit."
        )
    for name in visits[0].covariates:
        values = np.array([visit.covariates[name] for visit in visits], float)
        columns[f"covariate {name}"] = values - values.mean()
    design: Floats = np.column_stack([*columns.values(), np.ones(len(visits))])
    outcome = np.array([visit.outcome for visit in visits], float)
    if not (np.isfinite(design).all() and np.isfinite(outcome).all()):
        raise InputError("Some visit lacks a number. Leave it out, or fill it in.")
    for count, name in enumerate(columns, 1):
        so_far = design[:, [*range(count), -1]]
        if len(visits) > design.shape[1] and np.linalg.matrix_rank(so_far / _norms(so_far)) <= count:
            raise InputError(
                f"The {name} term is constant, or follows from the other terms. Drop or check it."
            )
    posterior = fit_random_intercept(outcome, design, [visit.participant for visit in visits])

    rows = np.eye(design.shape[1])
    contrasts, quartiles = dict(zip(columns, rows, strict=False)), None
    if moderator is not None:
        quartiles = float(np.percentile(moderator, 25)), float(np.percentile(moderator, 75))
        for name, value in zip(("lower quartile", "upper quartile"), quartiles, strict=True):
            contrasts[name] = rows[0] + (value - moderator.mean()) * rows[1]
    effects = {name: posterior.effect(row, level) for name, row in contrasts.items()}
    return CrossoverResult(tuple(visits), effects, quartiles, level, posterior.between_share, tuple(warnings))


def _norms(design: Floats) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(design, axis=0), 1e-300))


def _check(visits: Sequence[Visit]) -> None:
    seen: dict[str, list[Visit]] = {}
    for visit in visits:
        earlier = seen.setdefault(visit.participant, [])
        repeated = any(visit.active == other.active or visit.number == other.number for other in earlier)
        if visit.number not in (1, 2) or repeated:
            raise InputError(
                f'Participant "{visit.participant}" does not fit a crossover. '
                "Give each one active and one sham visit, numbered 1 and 2."
            )
        earlier.append(visit)
    if (paired := sum(len(each) == 2 for each in seen.values())) < 4:
        raise InputError(f"{paired} participants have both visits, and the model needs 4. Check the names.")
