"""The earlier names, for train.py."""

from twin.cli import options

DateOrderOption = options.DateOrder
DecimalOption = options.Decimal
TimezoneOption = options.Timezone
SheetOption = options.Sheet
UnitOption = options.Unit
EncodingOption = options.Encoding
