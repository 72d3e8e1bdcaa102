"""Any plant's flowsheet as SVG, laid out by itself."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from math import isfinite, sqrt
from textwrap import wrap

from twin.model.plant import Plant
from twin.queries.flows import steady_flows as steady_flows
from twin.render import palette
from twin.render.flowsheet_layout import GAP, TAG_HEIGHT, WIDTH, Box, Connector, lay_out

_THINNEST, _THICKEST = 1.3, 9.0


@dataclass(frozen=True)
class Note:
    """What a box shows besides its name."""

    state: str | None = None
    """A key of ``palette.STATES``. Any but ``running`` is also written out, not only coloured."""
    text: str = ""
    """One short line, such as ``7.9 t/h``."""
    level: float | None = None
    """How full it is, from 0 to 1."""


def flowsheet(
    plant: Plant,
    notes: Mapping[str, Note] | None = None,
    flows: Mapping[tuple[str, str], float] | None = None,
    *,
    columns: int = 8,
) -> str:
    """The drawing, on one line, with users' text escaped. It shrinks to fit its container.

    ``notes`` are by unit, product or ``"feed"``. ``flows`` are by source and destination, in any
    unit: the largest gets the widest line. A row holds at most ``columns`` boxes: 8 suit a full
    screen, and 6 a sheet of paper. Streams that return round a loop are dashed.
    """
    box_height = 46.0 if notes is None else 66.0
    wiring = tuple((name, unit.destinations) for name, unit in plant.units.items())
    sheet = lay_out(plant.feed.to, wiring, box_height, columns)
    flows = {edge: flow for edge, flow in (flows or {}).items() if isfinite(flow) and flow > 0}
    most = max(flows.values(), default=1.0)
    shares = [flows.get((line.source, line.destination), 0) / most for line in sheet.lines]
    widths = [_THINNEST + (_THICKEST - _THINNEST) * sqrt(share) for share in shares]
    parts = [
        *map(_line, sheet.lines, widths),
        *(_port(plant, line, width) for line, width in zip(sheet.lines, widths, strict=True)),
        *(_box(plant, box, box_height, (notes or {}).get(box.name, Note())) for box in sheet.boxes),
    ]
    width, height = f"{sheet.width:.0f}", f"{sheet.height:.0f}"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" style="max-width:100%;height:auto" font-family="{palette.FONT}" '
        f'role="img" aria-label="Flowsheet of {_safe(plant.title or plant.name)}">'
        f"{''.join(parts)}</svg>"
    )


def _safe(text: str) -> str:
    return escape("".join(letter if letter.isprintable() else " " for letter in text))


def _text(x: float, y: float, text: str, size: float, style: str, room: float = WIDTH - 12) -> str:
    # SVG cannot measure text. What may be too long is squeezed into its room.
    ems = sum(1.0 if ord(c) > 0x2E7F else 0.7 if c.isupper() else 0.53 for c in text)
    fit = f' textLength="{room:g}" lengthAdjust="spacingAndGlyphs"' if ems * size > room else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size:g}" {style}{fit}>{_safe(text)}</text>'


def _line(line: Connector, width: float) -> str:
    (x, y), half, way = line.end, 3.5 + width / 2, line.arrives
    dashes = f' stroke-dasharray="{6 + width:.0f} 4"' if line.returns else ""
    return (
        f'<path class="stream" d="{line.path}" fill="none" stroke="{palette.LINE}" '
        f'stroke-width="{width:.1f}"{dashes}/><path fill="{palette.LINE}" '
        f'd="M{x - way:.1f} {y - half:.1f}v{2 * half:.1f}l{9 * way} {-half:.1f}z"/>'
    )


def _port(plant: Plant, line: Connector, width: float) -> str:
    unit = plant.units.get(line.source)
    if unit is None or len(unit.ports) < 2:
        return ""
    ports = [
        p for p, to in zip(unit.ports, unit.destinations, strict=True) if to == line.destination
    ]
    style = (
        f'text-anchor="{"start" if line.leaves > 0 else "end"}" fill="{palette.MUTED}" '
        f'stroke="{palette.PAPER}" stroke-width="2" stroke-linejoin="round" paint-order="stroke"'
    )
    x, y = line.start
    return _text(x + 4 * line.leaves, y - 3 - width / 2, ", ".join(ports)[:16], 10, style, GAP - 8)


def _box(plant: Plant, box: Box, height: float, note: Note) -> str:
    label, is_unit = plant.label(box.name), box.name in plant.units
    stroke, fill = (palette.MUTED, palette.PAPER) if is_unit else (palette.BLUE, palette.PALE_BLUE)
    if box.is_tag:
        height, note, fill = TAG_HEIGHT, Note(), palette.PAPER
    state = note.state if note.state != "running" else None
    if state:
        stroke, fill = palette.STATES.get(state, palette.STATES["unknown"])
    is_abnormal = stroke in (palette.WARNING, palette.ALARM)
    left, top = box.x - WIDTH / 2, box.y - height / 2
    parts = [
        f"<title>{_safe(label)}</title>"
        f'<rect x="{left:.1f}" y="{top:.1f}" width="{WIDTH:g}" height="{height:g}" fill="{fill}" '
        f'rx="{3 if is_unit else 12}" stroke="{stroke}" stroke-width="{1 + is_abnormal}"/>'
    ]
    said = state if state not in ("warning", "alarm") else "\u26a0"
    remark = " \u00b7 ".join(filter(None, (said and said.capitalize(), note.text)))
    # A closing number stays with its word.
    glued = re.sub(r" (?=\w{1,2}$)", "\u00a0", label)
    names = wrap(glued, 24 if box.is_tag else 19, max_lines=2 - box.is_tag, placeholder="\u2026")
    y = box.y + 13 - 8 * (len(names) + bool(remark)) - 3 * (note.level is not None)
    for name in names:
        style = (
            f'fill="{palette.BLUE}"' if box.is_tag else f'fill="{palette.INK}" font-weight="600"'
        )
        parts.append(_text(box.x, y - box.is_tag, name, 12 if box.is_tag else 14, style))
        y += 16
    if remark:
        remark = remark if len(remark) <= 32 else remark[:31] + "\u2026"
        colour = palette.INK if is_abnormal else palette.MUTED
        parts.append(_text(box.x, y + 1, remark, 13, f'fill="{colour}"'))
    if note.level is not None and isfinite(note.level):
        filled = min(max(note.level, 0.0), 1.0)
        parts += [
            f'<rect x="{left + 12:.1f}" y="{top + height - 8:.1f}" height="4" rx="2" '
            f'width="{(WIDTH - 24) * share:.1f}" fill="{colour}" opacity="{opacity}"/>'
            for share, colour, opacity in ((1, palette.LINE, 0.4), (filled, stroke, 1))
        ]
    kind = "tag" if box.is_tag else "node"
    return f'<g data-{kind}="{_safe(box.name)}" text-anchor="middle">{"".join(parts)}</g>'
