import numpy as np

from benchmarks.locards import errors_m

PLAIN_FIX_MEDIAN_M, PLAIN_FIX_P90_M = 54, 232


def test_single_fixes_of_real_transmissions_beat_plain_least_squares(shared):
    errors = errors_m(shared / "data" / "locards")
    assert len(errors) == 1147
    assert np.median(errors) <= PLAIN_FIX_MEDIAN_M
    assert np.percentile(errors, 90) <= PLAIN_FIX_P90_M
