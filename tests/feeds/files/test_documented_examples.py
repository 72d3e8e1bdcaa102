import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[3] / "docs" / "recordings.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```(?:json|csv)\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize(("example", "count"), list(zip(EXAMPLES, [2, 5, 2, 4], strict=True)))
def test_each_example_file_of_the_manual_is_read_whole(read, example, count):
    readings, rejected = read(example)
    assert (len(readings), rejected) == (count, [])
