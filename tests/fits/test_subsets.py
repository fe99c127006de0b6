"""Refits with a few sensors at a time."""

import numpy as np
import pytest
from scipy import stats

import heatsight as hs
from heatsight.inverse.fits.subsets import statistics

K, FLUX = "materials.m.conductivity", "boundaries.lamp.flux"
pytestmark = pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")


@pytest.mark.parametrize("fault", [0.0, 0.15])
def test_each_row_is_the_fit_of_its_sensors(slab, recorded, fault):
    """A faulty sensor moves the estimates too far for a linear step."""
    data = recorded(errors=lambda t: np.outer(t / 5, [0, 0, fault]))
    data = hs.Data(recording=data, noise=0.8)  # so that all sensors weigh the same
    table = hs.fit(slab, data=data, unknown=[K, FLUX], subsets=2).subsets.table
    assert list(table["sensors"]) == ["front middle", "front back", "middle back"]
    for names, k in zip(table["sensors"], table[K], strict=True):
        few = slab.replace(probes={name: slab.probes[name] for name in names.split()})
        alone = hs.fit(few, data=data, unknown=[K, FLUX])
        assert k == pytest.approx(alone.parameters[K].value, rel=2e-3)


def test_statistics_tell_normal_from_lognormal():
    values = stats.lognorm.ppf((np.arange(126) + 0.5) / 126, 0.9)
    found = statistics(np.append(values, np.nan), {"upper": np.arange(127) >= 63})
    assert found.count == 126
    assert found.interval95 == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert found.outliers == tuple(range(117, 126))  # above 1.83 + 1.5 × 1.28: the top 7 %
    assert max(found.normal.chi2_p, found.normal.ks_p) < 0.01
    assert min(found.lognormal.chi2_p, found.lognormal.ks_p) > 0.9
    assert found.by_sensor == {"upper": pytest.approx(values[63:].mean())}
