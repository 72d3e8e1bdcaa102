"""Write the table of ``twin validate`` into docs/validation.md."""

from pathlib import Path

from twin.studies.validation import run_topic, topic_names
from twin.studies.validation._table import as_markdown, in_order

PAGE = Path(__file__).parents[1] / "validation.md"
MARK = "<!-- docs/scripts/validation_table.py writes all that follows. -->\n\n"


def main() -> None:
    head, mark, _ = PAGE.read_text(encoding="utf-8").partition(MARK)
    table = as_markdown(in_order(map(run_topic, topic_names())))
    PAGE.write_text(head + mark + table, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
