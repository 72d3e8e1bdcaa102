"""Entries in people's words: for the terminal, as JSON, and as a table."""

from collections.abc import Iterable, Iterator

from twin.core import entries as kinds
from twin.core.advice import DISMISSED, OUTCOME, TAKEN
from twin.core.bale import Bale, bale_number
from twin.core.book import NET, lots_of
from twin.core.entries import Entry
from twin.core.readings import CLOSING, HANDOVER, OF_ADVICE, STOCKTAKE, Reading
from twin.core.status import CorrectionStatus
from twin.model.plant import Plant
from twin.render.formatter import DOT, Formatter, counted, for_terminal, sentence, span
from twin.render.quality import bale_name, bale_name_by_id
from twin.service.entries import ListedEntry

_KINDS = {
    "stop_reason": "Reason",
    "acknowledge": "Acknowledged",
    "shelve": "Shelved",
    HANDOVER: "Handover note",
    TAKEN: "Advice taken",
    DISMISSED: "Advice dismissed",
    OUTCOME: "Outcome of advice",
    "bale_kg": "Bale weight",
    kinds.BALE_WEIGHT: "Bale weight",
    kinds.VOID: "Voided",
    kinds.RESCALE: "Rescaled",
    kinds.WRONG_DATE: "Wrong date",
}


def kind_name(entry: Entry) -> str:
    return _KINDS.get(entry.kind, entry.kind.capitalize())


def when(fmt: Formatter, ts: float) -> str:
    """With the year, which is the usual slip."""
    return f"{fmt.local(ts):%Y-%m-%d %H:%M}"


def what(fmt: Formatter, entry: Entry) -> str:
    """What an entry says, without its kind and its time."""
    plant, value, ref = fmt.plant, entry.value, entry.ref
    name = plant.label(entry.source) if entry.source in plant.sources() else entry.source
    part = f"load {ref}" if entry.source in plant.infeeds else f"bale {bale_number(ref or '')}"
    whose = f"{name}, {part}" if ref else name
    until = f" until {when(fmt, entry.until_ts + 0.001)}" if entry.until_ts else " from then on"
    if entry.kind in (kinds.WITHDRAWAL, kinds.APPROVAL):
        return f"of entry {entry.target}"
    of = f"of entry {entry.target}: " if entry.target else ""
    if entry.kind in OF_ADVICE:
        return f"of entry {ref}" if entry.kind == OUTCOME else str(ref)
    numbered = f", number {ref}" if ref else ""
    if isinstance(value, dict) and NET in value:
        return f"{of}{entry.source}{numbered}, {fmt.mass(value[NET], 2)}"
    if lots := lots_of(value):
        products = ", ".join(map(plant.label, dict.fromkeys(lot.product for lot in lots)))
        count = sum(bool(lot.bale) for lot in lots)
        bales = f" in {counted(count, 'bale')}" if count else ""
        mass = fmt.mass(sum(lot.mass_kg for lot in lots), 2)
        return f"{of}to {entry.source}{numbered}, {mass} of {products}{bales}"
    if entry.kind == STOCKTAKE and isinstance(value, float | int):
        return f"{fmt.mass(value)} on the floor"
    if entry.kind == HANDOVER:
        return str(value)
    if entry.kind == CLOSING:
        return f"of the month {ref}"
    if isinstance(value, dict):
        return f"{of}{whose}, {fmt.weight(sum(value.values()))} sorted"
    if entry.kind in ("acknowledge", "shelve"):
        how = f", for {span(value)}" if isinstance(value, float | int) else f": {value}"
        return f"alarm {ref}{how if value else ', taken back' * (entry.kind == 'shelve')}"
    if entry.kind in (kinds.VOID, kinds.RESCALE, kinds.WRONG_DATE):
        factor = f" times {value:g}" if entry.kind == kinds.RESCALE else ""
        return f"{'all readings' if entry.kind == kinds.WRONG_DATE else name}{factor}{until}"
    if entry.kind == kinds.BALE_WEIGHT and value is None:
        return f"{whose}: the scale's weight is withdrawn"
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{of}{whose}, {fmt.weight(value)}"
    return f"{of}{name}: {value}" if isinstance(value, str) else name


def what_in_full(fmt: Formatter, entry: Entry, origin: Entry) -> str:
    """A withdrawal or an approval also says what ``origin`` is, which it is about in the end."""
    if entry.kind not in (kinds.WITHDRAWAL, kinds.APPROVAL):
        return what(fmt, entry)
    return f"{what(fmt, entry)} ({kind_name(origin).lower()}: {what(fmt, origin)})"


def source_name(plant: Plant, source: str) -> str:
    """Of what a sample is taken."""
    return plant.infeed_label(source) if source in plant.infeeds else plant.label(source)


def amounts(fmt: Formatter, entry: Entry) -> str:
    """What an audit found, or a shipment's bales. Empty for any other entry."""
    sorted_kg = entry.value if isinstance(entry.value, dict) and entry.kind not in OF_ADVICE else {}
    if NET in sorted_kg or lots_of(sorted_kg):
        bales = (lot for lot in lots_of(sorted_kg) if lot.bale)
        return DOT.join(bale_name_by_id(fmt.plant, lot.product, lot.bale) for lot in bales)
    return DOT.join(
        f"{fmt.plant.material_label(m)} {_exact(fmt, kg)}" for m, kg in sorted_kg.items()
    )


def audit_summary(fmt: Formatter, audit: Reading, bale: Bale | None) -> str:
    plant, sorted_kg = fmt.plant, audit.value if isinstance(audit.value, dict) else {}
    whose = f", bale {bale_name(plant, bale)} (finished {fmt.moment(bale.ts)})" if bale else ""
    whose = whose or (f", load {audit.ref}" if audit.ref else "")
    sample = f"taken {when(fmt, audit.ts)}, with {_exact(fmt, sum(sorted_kg.values()))} sorted"
    return f"an audit of {source_name(plant, audit.source)}{whose}, {sample}"


def _exact(fmt: Formatter, kg: float) -> str:
    return f"{round(kg / fmt.kilo_kg, 2):,g} {fmt.kilo}"


def confirmation(said: str, entry: Entry | None, waits_for_twin: bool) -> str:
    """An exercise has no ``entry``."""
    saved = f"Saved as entry {entry.id}" if entry else "Saved"
    return (
        f"{saved}: {said}." + " It counts once the twin runs on this data folder." * waits_for_twin
    )


def notices(correction: CorrectionStatus | None, held: int) -> Iterator[str]:
    """What every page says of the entries."""
    if correction and (problem := correction["problem"]):
        yield (
            f"A correction has failed, so it is not in the figures. {sentence(problem)} "
            "A running twin tries again each minute."
        )
    if held:
        count = "1 entry is" if held == 1 else f"{held:,} entries are"
        yield f"{count} held for a decision, and not included in the figures. See Entries."


def fate(listed: ListedEntry) -> str:
    """What became of an entry."""
    if listed.state == "used":
        return "used, as amended" if listed.is_amended else "used"
    return f"{listed.state}{' ' if listed.state in ('withdrawn', 'replaced') else ': '}{listed.why}"


def entry_line(plant: Plant, listed: ListedEntry) -> str:
    fmt, entry = for_terminal(plant), listed.entry
    said = f"{entry.id}  {when(fmt, entry.ts)}  {kind_name(entry)}  {what(fmt, entry)}"
    return f"{said}  (by {entry.by}; {fate(listed)})"


def entries_json(found: Iterable[ListedEntry]) -> dict[str, object]:
    """What ``twin entries --json`` prints."""
    return {
        "entries": [
            entry._asdict()
            | {"withdrawn": state == "withdrawn", "amended": is_amended, "state": state, "why": why}
            for entry, state, why, is_amended in found
        ]
    }
