"""The options of every command that reads a recording, a stop log or a sampling sheet.

A command hands them on as ``ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)``.
"""

from typing import Annotated, Any

import typer

from twin.feeds.files.options import DateOrder, DecimalMark


def _option(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(
        flag, help=text, metavar=metavar, case_sensitive=False, rich_help_panel="Reading the file"
    )


TIMEZONE = _option("--timezone", "The zone of the file's times, if not the plant's.", "ZONE")
DateOrderOption = Annotated[
    DateOrder | None, _option("--date-order", "How to read a date like 03/04/2026.")
]
DecimalOption = Annotated[
    DecimalMark | None, _option("--decimal", "The decimal mark, for a number like 1,234.")
]
TimezoneOption = Annotated[str | None, TIMEZONE]
SheetOption = Annotated[str | None, _option("--sheet", "The workbook's sheet to read.", "NAME")]
UnitOption = Annotated[str | None, _option("--unit", "The unit that a stop log is about.", "ID")]
EncodingOption = Annotated[
    str | None, _option("--encoding", "The code page of text that is not Unicode.", "NAME")
]
