import numpy as np
import pytest

from secant._base.arrays import as_value, as_vector, per_variable


@pytest.mark.parametrize("form", [2, 2.0, np.float32(2), np.array(2.0), [2.0], np.full((1, 1), 2)])
def test_one_number_in_any_form_is_a_value(form):
    value = as_value(form)
    assert (type(value), value) == (float, 2.0)


def test_a_vector_is_flat_and_in_the_order_of_x0():
    matrix = np.arange(6.0).reshape(2, 3)
    np.testing.assert_array_equal(as_vector("g", np.asfortranarray(matrix), (2, 3)), range(6))
    with pytest.raises(ValueError, match=r"g has shape \(3, 2\), but x0 has shape \(2, 3\)"):
        as_vector("g", matrix.T, (2, 3))


def test_an_option_broadcasts_to_each_variable():
    np.testing.assert_array_equal(per_variable("l1", [[1], [2]], (2, 2)), [1, 1, 2, 2])
