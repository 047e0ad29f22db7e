"""Fitting demand to a table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnats


@pytest.mark.parametrize("scv", [0.5, 1, 4])
def test_fit_separates_burstiness_from_daily_swings(scv):
    random, shape, days = np.random.default_rng(3), 20 + 10 * np.sin(np.arange(24) / 4), []
    fast = (1 + np.sqrt(max(scv - 1, 0) / (scv + 1))) / 2
    for date in pd.date_range("2025-01-01 08:00", periods=200):
        bursty = random.exponential(0.5 / np.where(random.random(2000) < fast, fast, 1 - fast))
        gaps = bursty if scv >= 1 else random.gamma(1 / scv, scv, 2000)
        counts = np.histogram(gaps.cumsum() - 100, np.append(0, shape.cumsum()) * random.normal(1, 0.2))[0]
        days.append(pd.Series(counts, date + pd.to_timedelta(np.arange(24) * 30, "min"), name="calls"))
    fit = qnats.fit_table(pd.concat(days), service_time="2 min")
    assert (fit.scv, fit.daily_cv) == pytest.approx((scv, 0.2), rel=0.12)
    assert_allclose(fit.rates, 2 * shape, rtol=0.12)
    assert qnats.analyze(fit.network).totals.arrivals == pytest.approx(pd.concat(days).sum() / 200, rel=1e-4)
