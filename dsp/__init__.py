"""Signal processing: arrays in, numbers out. No I/O, clock or thread."""

from dsp.detector import Detector
from dsp.gate import SleepGate
from dsp.phase import true_phase_deg, wide_phase_deg
from dsp.prediction import Prediction

__all__ = ["Detector", "Prediction", "SleepGate", "true_phase_deg", "wide_phase_deg"]
