"""The flowsheet on a page: the plant or its areas, those that are open, and the balers."""

from collections.abc import Collection, Iterator, Mapping

from twin.model.plant import Plant
from twin.render.areas import areas_of
from twin.render.flowsheet import CLOSE, Painter
from twin.render.flowsheet_diagrams import (
    MOST_COLUMNS,
    bunkers,
    fits,
    one_area,
    plant_by_area,
    whole_plant,
)
from twin.render.flowsheet_layout import BoxSizes, Edge
from twin.render.flowsheet_notes import Note, remark
from twin.render.formatter import DOT
from twin.render.markup import Html, Part, div, tag, text

_FRAME_PX = 24


def screen(
    plant: Plant,
    notes: Mapping[str, Note],
    flows: Mapping[Edge, float],
    route: Mapping[Edge, float] | None,
    opened: Collection[str],
    across: float,
) -> Html:
    """For a panel that is ``across`` pixels wide. A button says in ``data-opens`` what it opens."""
    areas, title = areas_of(plant), plant.title or plant.name
    painter = Painter(plant, notes, flows, route, areas, opened)
    main = (
        plant_by_area(plant, areas, across)
        if areas
        else whole_plant(plant, BoxSizes(), MOST_COLUMNS, across)
    )
    inner = across - _FRAME_PX

    def baler(name: str | None, are_tags: bool) -> Html:
        about = plant.label(name) if name else "the products without a baler"
        return div("drawing", painter.svg(bunkers(plant, name, are_tags, inner), about))

    def details() -> Iterator[Part]:
        for area in areas:
            if area.key in opened:
                close = tag("button", "", "Close", type="button", data_opens=CLOSE + area.key)
                drawing = div("drawing", painter.svg(one_area(plant, area, inner), area.label))
                head = div("caption", text("title", area.label), close)
                own = div("bunkers", (baler(name, True) for name in area.balers))
                yield div("opened", head, drawing, own, data_area=area.key)

    # Beside areas, products are only tags. So here they are drawn in full.
    captions: dict[str | None, str] = {}
    if areas and not all(product.balers for product in plant.products.values()):
        captions[None] = "Products without a baler" if plant.balers else "Products"
    for name, spec in plant.balers.items():
        captions[name] = DOT.join(filter(None, (spec.area, f"Bunkers of {plant.label(name)}")))
    ends = (div("", div("label", said), baler(name, not areas)) for name, said in captions.items())
    drawing = div("drawing", painter.svg(main, title))
    # What has stopped must not hide in the part of a drawing that is scrolled away.
    scrolls = not fits(main.layout, across)
    stopped = (
        tag(
            "button",
            "",
            f"{remark(Note(notes[name].state))}: {plant.label(name)}",
            type="button",
            data_opens=name,
        )
        for name in plant.places("machine")
        if scrolls and notes.get(name, Note()).gravity == 2
    )
    return div(
        "sheet", div("chips", stopped), drawing, div("", details()), div("bunkers ends", ends)
    )
