"""Visually induced gamma under alpha tACS (Herring et al.)."""

from offline.gamma.group import GammaGroup
from offline.gamma.participant import GammaResult, analyze_gamma
from offline.gamma.sessions import read_trials
from offline.gamma.trials import Trial, Trials

__all__ = ["GammaGroup", "GammaResult", "Trial", "Trials", "analyze_gamma", "read_trials"]
