"""Data with a planted truth, to try the analyses on and to test them."""

from simulators.planted.gamma import Viewer, simulate_gamma_session
from simulators.planted.head import eeg_info, make_forward, meg_info
from simulators.planted.study import simulate_study

__all__ = ["Viewer", "eeg_info", "make_forward", "meg_info", "simulate_gamma_session", "simulate_study"]
