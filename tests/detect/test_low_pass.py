import numpy as np
import pytest
from scipy import signal

from streamloc.detect.low_pass import SECTION, decimated, delay


def test_the_section_is_the_half_band_butterworth():
    assert pytest.approx(signal.butter(2, 0.5, output="sos")[0], abs=1e-12) == SECTION
    _, (samples,) = signal.group_delay((SECTION[:3], SECTION[3:]), [1e-4])
    assert delay(1) == pytest.approx(samples)


def test_decimating_gives_every_second_output_of_the_plain_filter():
    inputs = np.random.default_rng(1).normal(size=501)
    plain = signal.sosfilt([SECTION], inputs)
    assert decimated(inputs[100:], plain[100]) == pytest.approx(plain[102::2])
