"""Write the results of ``twin validate``, in short, into docs/evidence.md."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from twin.planning.validation import Evidence, Topic, run_topic, topic_names
from twin.planning.validation.table import cells, in_order, summary

PAGE = Path(__file__).parents[1] / "evidence.md"
START = "<!-- docs/scripts/validation_table.py writes from here. -->\n\n"
END = "\n<!-- It writes up to here. -->"


def results(found: Iterable[Topic]) -> str:
    """Only validations are listed one by one: no other row says how well the twin predicts."""
    topics = in_order(found)
    parts = [summary(topics)]
    for topic in topics:
        rows = (cells(row) for row in topic.rows if row.kind is Evidence.VALIDATION)
        if shown := [[what, source, theirs, ours] for what, source, _, theirs, ours, *_ in rows]:
            table = _table(["Figure", "Source", "Measured", "Ours"], "---|---|--:|--:|", shown)
            parts += [f"### {topic.title}", topic.note, table]
    gaps = ([f"`{t.name}`", str(len(t.rows)), ". ".join(g.what for g in t.gaps)] for t in topics)
    overview = _table(["Topic", "Figures", "Not reproduced"], "---|--:|---|", gaps)
    return "\n\n".join([*parts, "### All topics", overview]) + "\n"


def _table(headings: Sequence[str], rule: str, rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (headings, *rows))
    return "\n".join([head, f"|{rule}", *body])


def main() -> None:
    head, _, rest = PAGE.read_text(encoding="utf-8").partition(START)
    text = head + START + results(map(run_topic, topic_names())) + END + rest.partition(END)[2]
    PAGE.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
