"""Whether the error bars of one question, over many trials, are too narrow or too wide.

There are some hundreds of questions, and none should fail by chance. So each test is one-sided at
the level `FAILS`, against the worst behaviour that is still acceptable.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

FAILS, DOUBTFUL = 1e-4, 0.1
"""The p-value at which a question fails, and that at which it earns more trials."""

MOST_MISSES, NARROWEST, WIDEST = 0.07, 0.9, 1.5
"""What is acceptable: of 95% intervals that miss, and of the stated error over the real one."""


class Record(NamedTuple):
    """One question in each trial that answered it: value − truth, stderr, and whether it warned."""

    misses: np.ndarray
    stderrs: np.ndarray
    warned: np.ndarray

    @property
    def bias(self):
        """The mean miss, in real errors."""
        return self.misses.mean() / _rms(self.misses)

    @property
    def ratio(self):
        """The stated error over the real one, each as a root mean square."""
        return _rms(self.stderrs) / _rms(self.misses)

    @property
    def held(self):
        return np.mean(np.abs(self.misses) <= 1.96 * self.stderrs)

    @property
    def narrow(self):
        """The p-value of error bars that are too narrow, among the trials with no warning.

        Too many intervals may miss; or the misses may be too large for their error bars on the
        whole, which shows sooner.
        """
        misses, stderrs = self.misses[~self.warned], self.stderrs[~self.warned]
        if len(misses) < 2:
            return 1.0
        outside = np.count_nonzero(np.abs(misses) > 1.96 * stderrs)
        too_often = special.bdtrc(outside - 1, len(misses), MOST_MISSES) if outside else 1.0
        return min(too_often, _exceeds(NARROWEST * misses, stderrs))

    @property
    def wide(self):
        """The p-value of error bars that are too wide, whether or not there was a warning."""
        return _exceeds(self.stderrs, WIDEST * self.misses)

    @property
    def doubtful(self):
        return min(self.narrow, self.wide) < DOUBTFUL

    @property
    def verdict(self):
        return "narrow" if self.narrow < FAILS else "wide" if self.wide < FAILS else ""


def _rms(values):
    return np.sqrt(np.mean(np.square(values))) or np.finfo(float).tiny


def _exceeds(first, second):
    """The p-value that the root mean square of `first` exceeds that of `second`, trial by trial.

    The log of their ratio is near normal, and the delta method gives its error. That is never taken
    to be less than a normal variable alone would make it.
    """
    relative = first**2 / _rms(first) ** 2 - second**2 / _rms(second) ** 2
    error = np.sqrt(max(relative.var(), 2) / len(first))
    return special.ndtr(-2 * np.log(_rms(first) / _rms(second)) / error)
