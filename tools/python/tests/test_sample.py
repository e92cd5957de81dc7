import numpy as np
import pytest
from conftest import NODATA, TRANSFORM

import k2store
from k2store.errors import ArgumentError


@pytest.fixture(scope="module")
def terrain(folder):
    return k2store.build(folder / "sampled.k2", folder / "dem.tif")


def test_arrays_of_coordinates_give_a_masked_array_of_their_shape(terrain, cells):
    rows, cols = np.random.default_rng(0).uniform(-3, 123, (2, 40, 50))
    x, y = TRANSFORM * (cols, rows)
    padded = np.pad(cells, ((3, 33), (3, 3)), constant_values=NODATA)
    expected = np.ma.masked_equal(padded[(rows + 3).astype(int), (cols + 3).astype(int)], NODATA)
    found = terrain.sample(x, y)
    assert (found.dtype, found.tolist()) == (cells.dtype, expected.tolist())
    assert terrain.sample(x.T[::2], y.T[::2]).tolist() == expected.T[::2].tolist()


def test_numbers_lists_and_missing_coordinates(terrain, cells):
    x, y = TRANSFORM * (40.5, 50.5)
    assert terrain.sample(x, y) == 7
    assert terrain.sample([x, np.nan], y).tolist() == [7, None]
    assert terrain.sample(np.ma.MaskedArray([x, x], [True, False]), y).tolist() == [None, 7]
    assert terrain.sample([], []).shape == (0,)


def test_methods_and_the_nearest_valid_cell(terrain):
    x, y = TRANSFORM * (40.2, 50.7)
    assert terrain.sample([x], [y], method="bilinear").dtype == float
    x, y = TRANSFORM * (62.5, 20.5)
    assert terrain.sample([x], [y], within=50).mask.all()
    assert not terrain.sample([x], [y], within=200).mask.any()


@pytest.mark.parametrize(
    "arguments",
    [{"y": None}, {"y": [1, 2, 3]}, {"y": "north"}, {"method": "cubic"}, {"within": -1}, {"every": 5}],
)
def test_what_has_no_meaning_is_refused(terrain, arguments):
    with pytest.raises(ArgumentError):
        terrain.sample(**{"x": [1, 2], "y": [1, 2], **arguments})
