"""One night of a sleep study: connectivity, slow waves and spindles, before and after the stimuli."""

from offline.sleep.analysis import analyze_night, clean_epochs
from offline.sleep.connectivity import imaginary_coherence
from offline.sleep.graph import graph_measures
from offline.sleep.night import Night, read_night
from offline.sleep.report import write_night
from offline.sleep.result import NightResult
from offline.sleep.settings import NightSettings

__all__ = [
    "Night",
    "NightResult",
    "NightSettings",
    "analyze_night",
    "clean_epochs",
    "graph_measures",
    "imaginary_coherence",
    "read_night",
    "write_night",
]
