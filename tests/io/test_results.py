import numpy as np
import pytest

from bayenv_core.io.results import STATISTIC, text_of


@pytest.mark.parametrize(
    ("value", "column", "text"),
    [
        (0.0, "z", "0.0"),
        (-0.00004, "z", "0.0"),
        (-0.0123, "z", "-0.0123"),
        (9.99996, "z", "10.0"),
        (123456.7, "z", "123460.0"),
        (3e38, "z", "3e+38"),
        (1e-300, "bf_p", "1e-300"),
        (0.000099996, "bf_p", "0.0001"),
        (1 / 3e6, "bf_rank", "3.33333e-7"),
        (4_000_000_000, "pos", "4000000000"),
        (np.nan, "bf_rank", "NA"),
        (np.inf, "z", "NA"),
    ],
)
def test_text_of_a_number(value, column, text):
    assert text_of({column: np.array([value], float)}).decode() == text + "\n"


def test_digits_are_pythons():
    rng = np.random.default_rng(1)
    values = rng.choice([-1, 1], 5000) * 10 ** rng.uniform(-299, 30, 5000)
    printed = [float(text) for text in text_of({"bf_rank": values}).split()]
    assert printed == [float(f"{value:.6g}") for value in values]


def test_rounded_values_are_what_a_reader_of_the_table_gets():
    values = np.random.default_rng(2).standard_cauchy(20_000)
    rounded = STATISTIC.round(values)
    assert text_of({"z": rounded}) == text_of({"z": values})
    assert [float(text) for text in text_of({"z": values}).split()] == rounded.tolist()
