"""The one model of competing hypotheses: when an alternative is ruled out, and what it adds to a radius until then.

A radius r is built to two bounds, over the estimate and every alternative to it:

    P(error > r) ≤ 5 %,    P(error > MISLEADING_RADII × r) ≤ RISK

An alternative may be a track's mirror or a mast (`tracks/alternatives.py`), a site that is elsewhere
(`survey/prior.py`), or another calibration altogether (`calibration/search.py`).
"""

import numpy as np
from scipy.special import ndtri

from wamstation.base.arrays import Floats

# ED-142 allows one false position in a thousand. A report misleads when it is this many radii off.
RISK, MISLEADING_RADII = 1e-3, 3.0
# So an alternative is ruled out by this log-likelihood ratio.
RULED_OUT = float(-np.log(RISK))
# The errors of a path, an altimeter and a claim stay much the same for this long. Evidence that is repeated sooner
# counts only for its share of this time.
CORRELATION_S = 80.0


def weight_in_radius(chance: Floats) -> Floats:
    """An alternative of chance p, under which the error has the second moment S, adds w S to the covariance.

        w = max(p, (z(RISK / p) / (MISLEADING_RADII z(5 %)))²),    where P(|N(0, 1)| > z(q)) = q

    The first term gives the mixture's own covariance, and so its 95 %. The second holds its tail to RISK, and is zero
    for a chance under that. Such an alternative is left out.
    """
    tail_sigmas = ndtri(RISK / np.maximum(chance, RISK) / 2) / ndtri(0.05 / 2) / MISLEADING_RADII
    return np.maximum(chance * (chance > RISK), tail_sigmas**2)
