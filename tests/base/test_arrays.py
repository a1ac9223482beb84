import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wamstation.base import cores
from wamstation.base.arrays import find, order_of, renumbered

VALUES = st.lists(st.integers(-9, 9) | st.integers(-(2**50), 2**50), max_size=40)


@given(VALUES, VALUES)
def test_find_gives_the_first_row_of_each_value(column, wanted):
    column, wanted = sorted(column), wanted + column
    rows = find(np.array(column, np.int64), np.array(wanted, np.int64))
    assert rows.tolist() == [column.index(each) if each in column else -1 for each in wanted]


@given(VALUES, st.sampled_from([0, 1_750_000_000 * 10**9]))
def test_order_of_is_a_stable_sort(values, origin):
    values = np.array(values, np.int64) + origin
    assert order_of(values).tolist() == np.argsort(values, kind="stable").tolist()


@pytest.mark.parametrize("items", [0, 1, 2, 10])
def test_work_that_is_spread_over_cores_keeps_its_order(items, monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 3)
    values, out = np.arange(items), np.zeros(items, np.int64)
    cores.by_rows(lambda mine, into, factor: np.add(into, mine * factor, out=into), (values, out), 7, least=1)
    assert out.tolist() == [7 * item for item in range(items)]


def test_an_error_on_another_core_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        cores.by_rows(lambda mine: 1 / int(mine[0]), (np.array([1, 0]),), least=1)


@pytest.mark.parametrize("most", [5, 1 << 40])
def test_renumbering_is_numpys_for_small_values_and_for_large(most):
    values = np.random.default_rng(0).integers(0, most, 30).repeat(2)
    distinct, row = renumbered(values)
    assert distinct.tolist() == sorted(set(values.tolist())) and distinct[row].tolist() == values.tolist()
