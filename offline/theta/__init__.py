"""Theta bursts in resting EEG, their cortical and deep sources, and the effect of stimulation on them."""

from offline.theta.bursts import ThetaBurstsResult, analyze_theta_bursts
from offline.theta.cleaning import CleanedRest, clean_rest
from offline.theta.crossover import CrossoverResult, Visit, analyze_crossover
from offline.theta.deep import DeepSourcesResult, Source, analyze_deep_sources
from offline.theta.measures import Change, theta_change

__all__ = [
    "Change",
    "CleanedRest",
    "CrossoverResult",
    "DeepSourcesResult",
    "Source",
    "ThetaBurstsResult",
    "Visit",
    "analyze_crossover",
    "analyze_deep_sources",
    "analyze_theta_bursts",
    "clean_rest",
    "theta_change",
]
