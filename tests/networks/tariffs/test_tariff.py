import numpy as np
import pytest
from hypothesis import given, strategies as st

from networks import InputError, Tariff
from networks.profile import Profile
from tests.networks.tariffs.samples import read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start,price\n07:30,0.3\n22:00,0.1\n", "utf-8"),
        ("Our tariff\r\n\r\nStart;Price\r\n22:00;0,1\r\n;\r\n7:30;0,3\r\n", "utf-8-sig"),
        ('note\tprice\tstart\n"day, dear"\t0.3\t7:30 AM\nnight\t.1\t10 pm\n', "utf-16"),
        ('"start", "price"\n"07:30:00", "0,3"\n# night\n22,1e-1\n', "cp1252"),
    ],
)
def test_forms(text, encoding):
    assert read(text, encoding) == Tariff((7.5, 22), (0.3, 0.1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2", "no line names"),
        ("start,price\n", "no prices"),
        ("start,price\n25:00,1", "line 2: '25:00'"),
        ("start,price\n7.45,1", "line 2: 7.45"),
        ("start,price\n7,0,35", "line 2.*does not fit"),
        ("start;price\n7;1,234", "decimals or thousands"),
        ("start,price\n7,nan", "not a price"),
        ("start,price\n7,1\n07:00,2", "line 3.*already"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=f"t.csv.*{words}"):
        read(text)


def test_a_tariff_goes_by_the_clock():
    profile = Tariff((7.5, 22), (0.3, 0.1)).profile(clock_start_s=7 * 3600)
    assert profile.mean(np.array([0, 14, 15, 23]) * 3600, 3600) == pytest.approx([0.2, 0.3, 0.1, 0.1])


@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=8),
    st.integers(1, 6),
    *[st.integers(0, 60)] * 2,
    st.integers(1, 99),
)
def test_a_profiles_mean_is_that_of_its_seconds(values, step_s, offset_s, start_s, length_s):
    seconds = [values[(t + offset_s) // step_s % len(values)] for t in range(start_s, start_s + length_s)]
    profile = Profile.starting_at(values, step_s, offset_s)
    assert profile.mean(np.array([start_s]), length_s) == pytest.approx([np.mean(seconds)])
