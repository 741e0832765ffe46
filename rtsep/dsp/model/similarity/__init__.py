"""The `recall` knob: KAM with a similarity kernel (Liutkus et al. 2014), on waveforms.

A drum's low end repeats in phase, and the bass under it does not. So the engine keeps a `history`
of its own low-band drum estimate. At each step a first estimate is the query of a `search` for the
most similar earlier moments, aligned to the sample. In the mean of those `neighbours`, a kick adds
up and the bass cancels. Every step does the same work.
"""

import numpy as np

from rtsep.dsp.base.records import record
from rtsep.dsp.model.similarity import history, neighbours, search

STATE = record(
    in_use=np.int64, history=history.STATE, search=search.STATE, neighbours=neighbours.STATE
)
