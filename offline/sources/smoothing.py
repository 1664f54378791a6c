"""Smoothing a map of the sources along their mesh."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from controller.errors import InputError
from offline.arrays import Floats
from offline.sources.leads import LeadFields


def smooth(values: Floats, leads: LeadFields, fwhm_mm: float) -> Floats:
    """Let `values`, one row for each source, diffuse along each region's mesh. Their sum stays the same."""
    if not 0 <= fwhm_mm <= 100:
        raise InputError(f"--smoothing-mm is {fwhm_mm:g}. Give 0 to 100 mm.")
    smoothed = np.array(values, float)
    for region in leads.regions:
        n, (one, other) = len(region.vertices), region.edges.T
        if fwhm_mm and len(one):
            links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(n, n))
            laplacian = sparse.csgraph.laplacian(links + links.T).tocsr()
            # In unit time the mean squared distance grows by the squared lengths of a source's edges.
            growth_mm2 = 2 * np.sum((region.positions_mm[one] - region.positions_mm[other]) ** 2) / n
            dimensions = 3 if region.gain.shape[1] == 3 else 2
            duration = dimensions * fwhm_mm**2 / (8 * np.log(2)) / growth_mm2
            smoothed[region.span] = expm_multiply(-duration * laplacian, smoothed[region.span])
    return smoothed
