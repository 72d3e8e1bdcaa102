"""Five published plant designs, sized and costed by the twin's own accounts."""

from typing import NamedTuple

from twin.accounts.cost import account
from twin.accounts.usage import Usage
from twin.core.measures import FOOT_M, POUND_KG
from twin.model.economics import FT2_PER_M2, M2_PER_ACRE
from twin.model.plantfile import with_changes
from twin.planning.sizing import SHORT_TON_T, floor_plan_m2, pickers_needed
from twin.planning.validation import Gap, Rows, calibration
from twin.planning.validation.plants import rig

_SOURCE = "Nishtala and Solano-Mora 1997"
TITLE = "Cost of five plant designs"
NOTE = """The cost of one short ton of a material fed, without revenue or disposal. S1 sorts mixed
waste, S2 bales presorted recyclables, and S3 to S5 sort commingled ones. The source does not print
its loose densities, so they were fitted to S2, whose rows are therefore no test. Three unclear
passages were read as the published costs require. Materials with equal inputs and cost share a row.
The tolerance is the larger of 0.6 USD and 0.5 %."""
GAPS = (
    Gap("Ferrous metal", _SOURCE, "37 to 49 % low, about one bunker that no equation lists."),
    Gap("Glass in S2 to S5", _SOURCE, "6 to 29 % low. Its loose density is not printed."),
    Gap("Hand-picked cans, and aluminium in S3 to S5", _SOURCE, "10 to 15 % high, cause unknown."),
    Gap("Non-recyclables in S1", _SOURCE, "15.91 against 13.51 USD a ton, cause unknown."),
)


class _Design(NamedTuple):
    """From Appendix 3, in its own units."""

    recovery: float
    storage_days: float = 1.0
    tipping_manoeuvre: float = 2.5
    room_width_ft: float = 20.0
    land_multiple: float = 3.0
    vehicles_usd: float = 762.01
    bunker_years: float = 5.0
    baler_and_vehicle_years: float = 5.0
    operator_h: float = 0.32


_DESIGNS = {
    "S1": _Design(0.70, 0.5, 2.5, 28, 5, 925.30, 15, 10),
    "S2": _Design(1.0, operator_h=0.24),
    "S3": _Design(0.99),
    "S4": _Design(0.90, tipping_manoeuvre=4, land_multiple=4.5),
    "S5": _Design(0.99, tipping_manoeuvre=4, land_multiple=4),
}
# Design, materials, tons picked an hour (0: not picked), tons a bale (0: not baled), loose density
# in lb/yd3, and the published USD a ton.
_PUBLISHED = (
    ("S1", "newsprint, cardboard, five other papers", 0.25, 0.6, 324, 56.60),
    ("S1", "office paper", 0.25, 0.6, 324, 56.34),
    ("S1", "natural HDPE, PET, other plastic, mixed plastic", 0.025, 0.59, 324, 412.03),
    ("S1", "other aluminium", 0.01, 0.95, 324, 1004.24),
    ("S1", "clear glass", 0.15, 0, 324, 78.10),
    ("S1", "brown glass", 0.1, 0, 324, 109.10),
    ("S1", "green glass, mixed glass", 0.025, 0, 324, 388.17),
    ("S3", "newsprint", 0, 0.68, 500, 18.73),
    ("S3", "cardboard", 0.75, 0.88, 150, 39.99),
    ("S3", "office paper, five other papers", 0.75, 0.73, 500, 38.69),
    ("S3", "mixed paper", 0.75, 0.6, 500, 38.80),
    ("S3", "natural HDPE", 0.06, 0.59, 24, 280.59),
    ("S3", "coloured HDPE", 0.1, 0.59, 24, 180.61),
    ("S3", "other plastic, mixed plastic", 0.06, 0.59, 50, 274.13),
    ("S4", "newsprint", 0, 0.68, 500, 19.45),
    ("S4", "office paper, five other papers", 0.75, 0.73, 500, 37.58),
    ("S4", "mixed paper", 0.75, 0.6, 500, 37.73),
    ("S4", "natural HDPE", 0.06, 0.59, 24, 265.73),
    ("S4", "coloured HDPE", 0.1, 0.59, 24, 174.83),
    ("S4", "PET", 0.06, 0.59, 40, 257.78),
    ("S4", "other plastic, mixed plastic", 0.06, 0.59, 50, 255.39),
    ("S5", "newsprint", 0, 0.68, 500, 19.67),
    ("S5", "cardboard", 0.1, 0.88, 150, 171.68),
    ("S5", "office paper, five other papers", 0.75, 0.73, 500, 39.61),
    ("S5", "mixed paper", 0.75, 0.6, 500, 39.78),
    ("S5", "natural HDPE", 0.06, 0.59, 24, 288.68),
    ("S5", "PET", 0.06, 0.59, 40, 280.73),
    ("S5", "other plastic, mixed plastic", 0.06, 0.59, 50, 278.35),
    ("S2", "newsprint", 0, 0.68, 500, 15.28),
    ("S2", "cardboard", 0, 0.88, 150, 16.55),
    ("S2", "natural HDPE", 0, 0.59, 24, 27.19),
    ("S2", "PET", 0, 0.59, 40, 22.22),
)
_DAY_H = 7.5
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
_SHIFT = {"name": "Day", "start": "07:00", "end": "14:30", "days": _WEEKDAYS}
_KG_M3_PER_LB_YD3 = POUND_KG / (3 * FOOT_M) ** 3


def rows() -> Rows:
    for design, materials, *inputs, published in sorted(_PUBLISHED, key=lambda row: row[0]):
        ours, tolerance = _cost_per_ton(design, *inputs), max(0.6, 0.005 * published)
        what = f"{design}: {materials}"
        yield calibration(what, _SOURCE, published, ours, tolerance, "USD/ton")


def _cost_per_ton(name: str, pick_ton_h: float, bale_ton: float, loose_lb_yd3: float) -> float:
    """The day's cost of a plant that is built for one ton a day."""
    design, sorts = _DESIGNS[name], name != "S2"
    people = pickers_needed(design.recovery / _DAY_H, pick_ton_h) if pick_ton_h else 0.0
    baled_ton = design.recovery if bale_ton else 0.0
    floor_m2 = floor_plan_m2(
        feed_t_day=SHORT_TON_T,
        loose_kg_m3=loose_lb_yd3 * _KG_M3_PER_LB_YD3,
        people_picking=people,
        baled_t_day=baled_ton * SHORT_TON_T,
        bales_day=baled_ton / (bale_ton or 1),
        storage_days=design.storage_days,
        tipping_manoeuvre=design.tipping_manoeuvre,
        room_width_m=design.room_width_ft * FOOT_M,
    )
    bought = {
        "belt": (4 * people * 1306.30, 5),
        "chutes": (people * 217.72, 5),
        "stores": (people / 2 * 30_000, design.bunker_years) if bale_ton else (people * 435.43, 5),
        "baler": (baled_ton * 1632.88, design.baler_and_vehicle_years),
        "vehicles": (design.vehicles_usd, design.baler_and_vehicle_years),
        "bag_opener": (sorts * 1632.88, 5),
    }
    economics = {
        "interest": 0.05,
        "electricity_per_kwh": 0,
        "diesel_per_l": 0,
        "other_per_t": (1.5 + 5) / SHORT_TON_T,  # Utilities and maintenance.
        "equipment": {k: {"purchase": usd, "life_years": n} for k, (usd, n) in bought.items()},
        "labour": {
            "operators": design.operator_h / _DAY_H,
            "picker_wage_per_h": 7,
            "operator_wage_per_h": 11,
            "management": 0.25,
            "overhead": 0.4,
        },
        "building": {
            "area_m2": sum(floor_m2.values()) - (0 if sorts else floor_m2["front_end"]),
            "construction_per_m2": 55 * FT2_PER_M2,
            "engineering": 0.3,
            "land_per_m2": 550 / M2_PER_ACRE,
            "land_multiple": design.land_multiple,
        },
    }
    station = {"kind": "manual", "chutes": {"picked": ["pet"]}, "pickers": people}
    station |= {"to": {"picked": "wanted", "pass": "wanted"}, "equipment": {"purchase": 0}}
    changes = {"economics": economics, "calendar.shifts": [_SHIFT]}
    plant = with_changes(rig({"station": station}, {"pet": 1}), changes)
    return account(plant, Usage(paid_h=_DAY_H, feed_t=SHORT_TON_T))["cost"]
