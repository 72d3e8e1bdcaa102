"""``twin cost``, and the choice of period that it shares with ``twin fuel``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, out, print_json
from twin.cli.options import argument, option
from twin.cli.simulate import simulated
from twin.cli.tables import print_table
from twin.core.errors import InputError
from twin.render.formatter import Formatter, for_terminal
from twin.render.table import Column, Table, numbers

if TYPE_CHECKING:
    from twin.model.plant import Plant
    from twin.planning.costing import CostBasis, CostResults
    from twin.planning.investment import Appraisal

PlantOrData = Annotated[
    str | None,
    argument("PLANT", "A plant file, or the name of a bundled plant. Not needed with --data."),
]
SimulatedHours = Annotated[float | None, opt.HOURS]

_GASES = {"co": "CO", "nox": "NOx", "sox": "SOx"}


def load_period(
    plant: str | None,
    changes: list[str] | None,
    hours: float | None,
    seed: int,
    data: Path | None = None,
    span: tuple[str | None, str | None] = (None, None),
) -> "CostBasis":
    from twin.accounts.usage import usage_of_balance, usage_of_run
    from twin.model.balance import solve
    from twin.model.plantfile import load_plant
    from twin.planning.costing import CostBasis, followed

    if data is not None:
        if plant is not None or hours is not None:
            raise InputError(
                "--data takes the plant and the hours from the folder; leave out PLANT and --hours"
            )
        return followed(data, changes, *span)
    if any(span):
        raise InputError("--from and --to choose a part of a data folder, so they need --data")
    if plant is None:
        raise InputError("give a plant, such as single-stream, or a data folder with --data")
    loaded = load_plant(plant, changes)
    if hours is None:
        what = "one steady shift, with clean machines and no stops"
        return CostBasis(loaded, usage_of_balance(loaded, solve(loaded)), "steady", what)
    usage = usage_of_run(loaded, simulated(loaded, hours, seed))
    return CostBasis(loaded, usage, "simulated", "a simulated run")


@app.command()
def cost(
    plant: PlantOrData = None,
    hours: SimulatedHours = None,
    seed: opt.Seed = 0,
    data: opt.OptionalData = None,
    start: opt.From = None,
    end: opt.To = None,
    against: Annotated[
        str | None,
        option(
            "--against PLANT",
            "Compare with this plant, and give the payback of the extra investment.",
        ),
    ] = None,
    years: Annotated[
        float,
        option("--years N", "The years over which --against is calculated.", min=0.1, max=200),
    ] = 10,
    changes: opt.Set = None,
    as_json: opt.Json = False,
) -> None:
    """Calculate cost, revenue, margin, energy and emissions.

    By default, it uses the steady state. With --hours, it simulates stops and wear. With --data,
    it uses the record of a data folder.
    """
    from twin.planning.costing import cost_results

    if against and data:
        raise InputError("--against compares two plant files, so it cannot go with --data")
    period = load_period(plant, changes, hours, seed, data, (start, end))
    baseline = load_period(against, None, hours, seed) if against else None
    report = cost_results(period, baseline, years)
    if as_json:
        print_json(report)
        return
    out.print(period.heading)
    fmt = for_terminal(period.plant)
    _print_money(report, fmt)
    _print_materials(report, fmt)
    _print_needs(report, fmt)
    _print_notes(report, period.plant)
    if against:
        _print_appraisal(report["appraisal"], against, report["currency"])


def _print_money(report: "CostResults", fmt: Formatter) -> None:
    currency, feed_t = report["currency"], report["feed_t"]
    out.print(f"{fmt.amount(feed_t, 't', ',.1f')} fed in {report['paid_h']:,.1f} paid hours")
    lines = {"Sales": report["sales"], "Gate fees": report["gate_fees"]}
    lines |= {kind.capitalize(): -amount for kind, amount in report["costs"].items() if amount}
    lines |= {"Margin": report["margin"]}
    tons = feed_t / fmt.scale("t")[1]
    rows = ([name, total, total / tons if tons > 0 else None] for name, total in lines.items())
    per_ton = numbers(f"{currency}/{fmt.ton} fed", digits=2)
    print_table(Table(["", *numbers(currency), *per_ton], rows))
    earns, costs = report["revenue_per_shift"], report["cost_per_shift"]
    if (net := report["margin_per_shift"]) is not None:
        out.print(f"A shift earns {earns:z,.0f} and costs {costs:z,.0f}: {net:+z,.0f} {currency}.")
    if report["stop_cost_per_h"] is not None:
        out.print(_stop_sentence(report["stop_cost_per_h"], currency))
    if report["kwh_per_t"] is not None:
        how = "metered" if report["energy_metered"] else "estimated"
        co2 = fmt.amount(fmt.per_ton(report["kg_co2e_per_t"]) or 0.0, "kg", ".1f")
        out.print(
            f"A {fmt.ton if fmt.short_tons else 'tonne'} takes "
            f"{fmt.per_ton(report['kwh_per_t']):.1f} kWh ({how}), "
            f"and its power and diesel emit {co2} CO2."
        )
        exhaust = report["exhaust_kg_per_t"].items()
        grams = (f"{_GASES.get(gas, gas)} {fmt.ton_kg * (kg or 0):.1f}" for gas, kg in exhaust)
        out.print(f"Diesel exhaust, g/{fmt.ton}: {', '.join(grams)}.")


def _stop_sentence(cost_per_h: float, currency: str) -> str:
    if round(cost_per_h) >= 0:
        return f"An hour's stop loses {cost_per_h:z,.0f} {currency} of margin."
    return (
        f"A stop loses no margin: a running hour earns {-cost_per_h:,.0f} {currency} less than its "
        "own power, diesel, wire and disposal cost. Check the prices and economics.gate_fee_per_t."
    )


def _print_materials(report: "CostResults", fmt: Formatter) -> None:
    lost = {m: (loss["lost_t"], loss["cost"]) for m, loss in report["lost_materials"].items()}
    rows = []
    for material, part in report["materials"].items():
        per_ton = map(fmt.per_ton, (part["cost_per_t_fed"], part["cost_per_t_recovered"]))
        name = fmt.plant.material_label(material)
        rows.append([name, part["cost"], *per_ton, *lost.get(material, (None, None))])
    costs = numbers("Cost", f"Per {fmt.ton} fed", f"Per {fmt.ton} recovered")
    losses = Column("Lost", "number", 2, "t"), Column("Lost value", "number")
    print_table(Table(["Material", *costs, *losses], rows), fmt)


def _print_needs(report: "CostResults", fmt: Formatter) -> None:
    plant, floor, (area, size_m2) = fmt.plant, report["needs"]["floor_m2"], fmt.scale("m2")
    rows = [
        [f"Pickers, {plant.label(unit)}", f"{people['needed']:,.1f}", f"{people['staffed']:,.1f}"]
        for unit, people in report["needs"]["pickers"].items()
    ]
    floor_row = f"Floor, {area}", floor["needed"] / size_m2, floor["built"] / size_m2
    print_table(Table(["At the steady flow", *numbers("Needs", "Has")], [*rows, floor_row]))


def _print_notes(report: "CostResults", plant: "Plant") -> None:
    if not any(product.price_per_t or product.grades for product in plant.products.values()):
        out.print("No product has a price, so there are no sales and no disposal fees.")
    if count := len(report["defaults"]):
        out.print(f"{count} settings are published or assumed defaults. --json lists them.")
        if (currency := report["currency"]) != "USD":
            out.print(f"Default prices are US dollars, and were not converted to {currency}.")


def _print_appraisal(appraisal: "Appraisal", baseline: str, currency: str) -> None:
    span = f"{appraisal['years']:g} years at {100 * appraisal['interest']:g} %"
    payback = appraisal["payback_years"]
    rows: dict[str, float | str] = {
        f"Extra capital, {currency}": appraisal["extra_capital"],
        f"Cash gained, {currency} a year": appraisal["cash_gain_per_year"],
        "Payback, years": "never" if payback is None else f"{payback:,.1f}",
        f"Net present value, {span}": appraisal["net_present_value"],
    }
    print_table(Table([f"Against {baseline}", *numbers("")], rows.items()))
