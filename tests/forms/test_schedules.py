import numpy as np
import pytest
from scipy.integrate import quad

import heatsight as hs

SCHEDULES = [
    hs.Step(start=2),
    hs.Pulse(duration=3, start=1, low=0.5, high=2),
    hs.Square(on=1.5, off=0.7),
    hs.Sine(period=3, mean=1, amplitude=2, phase=0.4),
    hs.Tabulated(times=(-1, 2, 2, 6), values=(0, 3, 1, 2)),
    hs.AccumulatedEnergy(times=(0, 2, 5), energy=(0, 4, 5)),
    hs.TimeFunction(function=lambda t: np.sqrt(t) if t < 4.3 else -1),
]


@pytest.mark.parametrize("schedule", SCHEDULES, ids=lambda s: s.kind)
def test_modes_respond_as_quadrature_says(schedule):
    rates, times = np.array([0, 1e-6, 0.3, 40]), np.array([0, 0.9, 2, 4.6, 8])
    breaks = [*schedule.switches(8), 6]
    exact = [
        [
            quad(
                lambda s, r=rate, t=t: np.exp(-r * (t - s)) * schedule(np.array(s)),
                0,
                t,
                points=[b for b in breaks if b < t] or None,
            )[0]
            for rate in rates
        ]
        for t in times
    ]
    assert schedule.decayed(rates, times) == pytest.approx(np.array(exact), abs=2e-5)


def test_at_a_switch_the_old_value_holds():
    assert hs.Square(on=0.1, off=0.2)(np.array([0, 0.1, 0.1 + 0.2, 0.31])).tolist() == [0, 1, 0, 1]


def test_the_jump_of_a_function_is_found():
    assert SCHEDULES[-1].switches(8) == pytest.approx([4.3])
