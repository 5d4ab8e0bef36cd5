"""The filters' taps, against SciPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import firwin

from megabnapp.signals.spectra import low_pass


@given(st.floats(0.5, 99), st.floats(0.5, 25), st.floats(200, 2400))
def test_the_taps_are_firwins(cutoff_hz, width_hz, sfreq):
    taps = low_pass(cutoff_hz, width_hz, sfreq)
    np.testing.assert_allclose(taps, firwin(len(taps), cutoff_hz, fs=sfreq), atol=1e-12)
