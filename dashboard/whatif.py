"""The What-if page. It needs the engine, which is loaded only once someone opens the page."""

from .context import Context


def show(context: Context) -> None:
    from . import whatif_page

    whatif_page.show(context)
