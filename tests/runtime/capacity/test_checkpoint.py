"""A tree of dataclasses to JSON and back."""

import json
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from edge_rul.algorithms.arrays import Array
from edge_rul.capacity.checkpoint import dump, load


class Leaf(NamedTuple):
    volts: float
    name: str


@dataclass
class Tree:
    count: int
    is_set: bool
    pair: tuple[float, int] | None
    leaves: list[Leaf]
    array: Array


TREE = Tree(3, True, (0.1, 2), [Leaf(4, "nan")], np.array([[1.0, -2.0]]))
STORED = {
    "count": 3,
    "is_set": True,
    "pair": [0.1, 2],
    "leaves": [[4, "nan"]],
    "array": {"shape": [1, 2], "float32": "AACAPwAAAMA="},
}


def test_the_stored_form_is_plain_json_with_arrays_in_single_precision():
    assert json.loads(json.dumps(dump(TREE))) == STORED
    tree = load(Tree, STORED)
    assert (tree.count, tree.is_set, tree.pair, tree.leaves[0].name) == (3, True, (0.1, 2), "nan")
    np.testing.assert_array_equal(tree.array, np.float32([[1, -2]]), strict=True)
    assert tree.array.flags.writeable
    assert load(Tree, STORED | {"pair": None}).pair is None


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_number_that_json_lacks_comes_back_as_a_blank(value):
    assert math.isnan(load(Leaf, json.loads(json.dumps(dump(Leaf(value, "")), allow_nan=False))).volts)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"count": 3.5}, "3.5 is not a int"),
        ({"count": "nan"}, "'nan' is not a int"),
        ({"pair": ["high", 2]}, "'high' is not a float"),
        ({"pair": [0.1]}, "shorter"),
        ({"leaves": [[4, "a", "b"]]}, "longer"),
        ({"array": {"shape": [3], "float32": "AACAPw=="}}, "reshape"),
    ],
)
def test_a_value_of_the_wrong_shape_is_refused(damage, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        load(Tree, STORED | damage)
