import math

import pytest

from boundtv_cli.core.text import number, numbers, span


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([-1_234_567, -820_400, -3_412, 0.2], ["-1,230,000", "-820,000", "-3,410", "0"]),
        ([0.147, 0.0465, 0.2], ["0.147", "0.046", "0.200"]),
        ([-12.34, -1e-9], ["-12.3", "0"]),
        ([0.5, 1.0], ["0.5", "1.0"]),
        ([999.7, 0.99996], ["1,000", "1"]),
        ([8.1e-5, 1.2e-4], ["0.000081", "0.000120"]),
        ([8.1e-6, -1.2e-5, 0.0], ["0.81e-5", "-1.20e-5", "0"]),
        ([3e15, 1.79e308], ["0", "1.79e308"]),
        ([None, math.inf, math.nan, 2.5], ["unknown", "unknown", "unknown", "2.5"]),
    ],
)
def test_numbers_that_stand_together_share_a_form(values, texts):
    assert numbers(values) == texts


def test_one_number_and_a_span():
    assert [number(x, "m") for x in (2000, 1e-7, -0.0, None)] == [
        "2,000 m",
        "1e-7 m",
        "0 m",
        "unknown",
    ]
    assert span([820_000, math.nan, 1.2e6], "m³") == "820,000 to 1,200,000 m³"
    assert span([1.0001, 1.0002]) == "1"
