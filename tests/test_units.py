import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatsight import InputError
from heatsight.units import Quantity


@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [
        ("m", "5 in", 0.127),
        ("m", "2µm", 2e-6),
        ("s", " 5\N{NO-BREAK SPACE}min ", 300),
        ("degC", "77 °F", 25),
        ("degC", "300 K", 26.85),
        ("degC", "−40 ℃", -40),
        ("K", "30 mK", 0.03),
        ("K", "9 degF", 5),
        ("rad", "90°", math.pi / 2),
        ("", "5 %", 0.05),
        ("W/(m*K)", "2 W/mK", 2),
        ("W/(m*K)", "2 W/m/degC", 2),
        ("W/(m^2*K)", "10 W/m²K", 10),
        ("J/(kg*K)", "0.8 kJ/(kg·K)", 800),
        ("kg/m^3", "1.85 g/cm3", 1850),
    ],
)
def test_spellings(unit, text, value):
    assert Quantity(unit).parse(text) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "1 m**9**9**9",
        "9**9**9 m",
        "1 " + "(" * 70,
        "1 " + "m*" * 10**5,
        "1 len('m')",
        "1e999 m",
        True,
    ],
    ids=range(7),
)
def test_arithmetic_and_code_are_refused(text):
    with pytest.raises(InputError):
        Quantity("m").parse(text)


def test_an_angle_is_no_plain_number():
    with pytest.raises(InputError, match="wrong dimension"):
        Quantity().parse("5 deg")


@given(
    st.text(alphabet="mkKsWCin°/*^-()129 .e%", max_size=14), st.sampled_from(["m", "degC", "K", ""])
)
def test_any_text_is_a_number_or_an_input_error(text, unit):
    with contextlib.suppress(InputError):
        assert math.isfinite(Quantity(unit).parse("3 " + text))
