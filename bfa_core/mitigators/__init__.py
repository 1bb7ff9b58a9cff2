"""From shots and a calibration to mitigated values."""
