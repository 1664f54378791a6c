"""A sleep study: behaviour, and the group analysis of Hubbard et al. 2021."""

from offline.study.behaviour import BehaviourResult, analyze_behaviour, read_behaviour
from offline.study.group import analyze_study
from offline.study.report import write_study
from offline.study.result import StudyResult
from offline.study.workers import Workers

__all__ = [
    "BehaviourResult",
    "StudyResult",
    "Workers",
    "analyze_behaviour",
    "analyze_study",
    "read_behaviour",
    "write_study",
]
