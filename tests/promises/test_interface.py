"""A program written against a release keeps working in every later one."""

import json

import pytest
from interface import MEMBERS, PINNED, breaks, interface


def test_every_promised_name_argument_and_flag_is_still_there():
    present = interface()
    broken = {
        name: breaks(old, present[name]) if name in present else "gone"
        for name, old in json.loads(PINNED.read_text()).items()
    }
    assert {name: missing for name, missing in broken.items() if missing} == {}


def test_nothing_becomes_public_by_accident():
    present = interface()
    assert present == json.loads(PINNED.read_text()), (
        "If you mean it: python tests/support/interface.py"
    )
    assert {f"{c}.{m}" for c, members in MEMBERS.items() for m in members.split()} <= present.keys()


@pytest.mark.parametrize(
    ("new", "missed"),
    [
        (["a", "b=1", "d=0", "*e=0", "*c=2"], []),
        (["b=1", "a", "*c=2"], ["a", "b=1"]),
        (["a", "b=1", "*c=3"], ["*c=2"]),
        (["a", "b=1", "*c=2", "*d"], ["*d"]),
    ],
)
def test_the_check_tells_additions_from_breaks(new, missed):
    assert breaks(["a", "b=1", "*c=2"], new) == missed
