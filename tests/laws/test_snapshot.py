"""Values, error bars, warnings and schedules stay as they were pinned."""

import json

import pytest

from testbed.grid import Cell
from tests.laws.snapshot import PATH, differences, observe

PINNED = json.loads(PATH.read_text())


@pytest.mark.parametrize("name", PINNED)
def test_a_cell_gives_what_was_pinned(name):
    pinned, found = PINNED[name], observe(Cell.parse(name))
    moved = differences(pinned, found)
    assert {key: found.get(key) for key in moved} == {key: pinned.get(key) for key in moved}
