import re
from pathlib import Path

import pytest

from twin.core.readings import Reading
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.recordings import read_recording
from twin.model.plantfile import parse_plant


def blocks(page, language):
    text = (Path(__file__).parents[3] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```(?:{language})\n(.*?)```", text, re.DOTALL)


EXAMPLES = blocks("recordings.md", "json|csv")


@pytest.mark.parametrize(("example", "count"), list(zip(EXAMPLES, [2, 5, 2, 4, 2, 2], strict=True)))
def test_each_example_file_of_the_manual_is_read_whole(save, example, count):
    plant = parse_plant("\n".join(blocks("recordings.md", "toml")))

    items = read_recording(save(example), plant, ReadOptions())

    assert [type(item) for item in items] == [Reading] * count
