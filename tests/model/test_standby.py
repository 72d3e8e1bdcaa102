"""Which units a gate leaves on standby."""

import pytest

from tests.lines import belt, line_of
from twin.model.detours import on_standby


@pytest.mark.parametrize(
    ("stopped", "standby"),
    [([], {"spare"}), (["duty"], set()), (["drum"], {"spare"}), (["after_both"], {"spare"})],
)
def test_a_fallback_is_needed_only_for_a_stop_that_it_bypasses(stopped, standby):
    gate = {"kind": "gate", "to": {"left": "duty", "right": "spare"}, "fallback": "right"}
    ways = {"duty": belt("after_both"), "spare": belt("after_both"), "after_both": belt("out")}
    plant = line_of({"drum": belt("gate"), "gate": gate} | ways)

    assert on_standby(plant, stopped) == standby
