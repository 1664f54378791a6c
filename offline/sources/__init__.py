"""Source reconstruction with priors for correlated sources, and their comparison across participants."""

from offline.sources.group import Contrast, ModelSelection, contrast_power, select_models
from offline.sources.inversion import Inversion, SourcesResult, analyze_sources

__all__ = [
    "Contrast",
    "Inversion",
    "ModelSelection",
    "SourcesResult",
    "analyze_sources",
    "contrast_power",
    "select_models",
]
