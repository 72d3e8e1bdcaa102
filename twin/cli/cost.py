"""``twin cost``, and the choice of period that it shares with ``twin fuel``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from twin.cli.app import (
    DATA,
    HOURS,
    JsonOption,
    SeedOption,
    SetOption,
    app,
    out,
    print_json,
)
from twin.cli.simulate import simulated
from twin.cli.tables import print_table
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.accounts.usage import Usage
    from twin.model.plant import Plant

PlantOrData = Annotated[
    str | None,
    typer.Argument(metavar="PLANT", help="A plant file or a bundled name. Or give --data."),
]
SimulatedHours = Annotated[float | None, HOURS]
FollowedData = Annotated[Path | None, DATA]


class CostBasis(NamedTuple):
    plant: "Plant"
    usage: "Usage"
    basis: str
    """``steady``, ``simulated`` or ``followed``."""

    @property
    def heading(self) -> str:
        what = {
            "steady": "one steady shift, with clean machines and no stops",
            "simulated": "a simulated run",
            "followed": "all that the data folder has followed",
        }
        return f"{self.plant.title or self.plant.name}: {what[self.basis]}"


def load_period(
    plant: str | None,
    changes: list[str] | None,
    hours: float | None,
    seed: int,
    data: Path | None = None,
) -> CostBasis:
    from twin.accounts.usage import usage_of_balance, usage_of_run
    from twin.model.balance import solve
    from twin.model.plantfile import load_plant, with_changes

    if data is not None:
        if plant is not None or hours is not None:
            raise InputError("--data brings its own plant and hours: leave out PLANT and --hours")
        from twin.stores.folder import DataFolder

        try:
            folder = DataFolder(data)
            results, loaded = folder.status(), with_changes(folder.plant(), changes)
        except OSError as error:
            raise InputError(f"cannot read {data}: {error.strerror}") from None
        if "products" not in results:
            raise InputError(f"{data}: the twin has not reported any totals yet")
        if changes and (gone := results["products"].keys() - loaded.products.keys()):
            raise InputError(f"--set: the folder has tonnes of {min(gone)!r}, so it must stay")
        return CostBasis(loaded, usage_of_run(loaded, results).within_output(), "followed")
    if plant is None:
        raise InputError("give a plant, such as single-stream, or a data folder with --data")
    loaded = load_plant(plant, changes)
    if hours is None:
        return CostBasis(loaded, usage_of_balance(loaded, solve(loaded)), "steady")
    return CostBasis(loaded, usage_of_run(loaded, simulated(loaded, hours, seed)), "simulated")


def figure(value: float | None, decimals: int = 0, missing: str = "-") -> str:
    return missing if value is None else f"{value:z,.{decimals}f}"


@app.command()
def cost(
    plant: PlantOrData = None,
    hours: SimulatedHours = None,
    seed: SeedOption = 0,
    data: FollowedData = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="PLANT", help="Appraise the plant as an investment over this one."),
    ] = None,
    years: Annotated[
        float, typer.Option(metavar="N", min=0.1, max=200, help="The appraisal's span.")
    ] = 10,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Work out cost, revenue, margin, energy and emissions.

    In steady state; or with stops and wear over --hours; or for all that --data has followed.
    """
    from twin.accounts.cost import account, capital
    from twin.accounts.losses import lost_materials, standing_cost_per_h, stop_cost_per_h
    from twin.model.balance import solve
    from twin.planning.allocation import allocate
    from twin.planning.investment import appraise
    from twin.planning.sizing import needs

    if against and data:
        raise InputError("--against compares two plant files, so it cannot go with --data")
    period = load_period(plant, changes, hours, seed, data)
    loaded, usage, balance = period.plant, period.usage, solve(period.plant)
    report = {
        "basis": period.basis,
        **account(loaded, usage),
        "capital": capital(loaded),
        "standing_cost_per_h": standing_cost_per_h(loaded),
        "stop_cost_per_h": stop_cost_per_h(loaded, usage),
        "materials": allocate(loaded, usage, balance),
        "lost_materials": lost_materials(loaded, usage),
        "needs": needs(loaded, balance),
    }
    if against:
        baseline = load_period(against, None, hours, seed)
        report["appraisal"] = appraise(baseline.plant, baseline.usage, loaded, usage, years)
    if as_json:
        print_json(report)
        return
    out.print(period.heading)
    _print_money(report)
    _print_materials(report, loaded)
    _print_needs(report["needs"], loaded)
    _print_notes(report, loaded)
    if against:
        _print_appraisal(report["appraisal"], against, loaded.currency)


def _print_money(report: dict[str, Any]) -> None:
    currency, feed_t = report["currency"], report["feed_t"]
    out.print(f"{feed_t:,.1f} t fed in {report['paid_h']:,.1f} paid hours")
    lines = {"Sales": report["sales"], "Gate fees": report["gate_fees"]}
    lines |= {kind.capitalize(): -amount for kind, amount in report["costs"].items() if amount}
    lines |= {"Margin": report["margin"]}
    print_table(
        ["", currency, f"{currency}/t fed"],
        ([k, figure(v), figure(v / feed_t if feed_t > 0 else None, 2)] for k, v in lines.items()),
    )
    if report["margin_per_shift"] is not None:
        cost, revenue, margin = (report[f"{k}_per_shift"] for k in ("cost", "revenue", "margin"))
        out.print(
            f"A shift earns {revenue:z,.0f} and costs {cost:z,.0f}: {margin:+z,.0f} {currency}."
        )
    if report["stop_cost_per_h"] is not None:
        out.print(_stop_sentence(report["stop_cost_per_h"], currency))
    if report["kwh_per_t"] is not None:
        how = "metered" if report["energy_metered"] else "estimated"
        out.print(
            f"A tonne takes {report['kwh_per_t']:.1f} kWh ({how}), and its power and diesel emit "
            f"{report['kg_co2e_per_t']:.1f} kg CO2."
        )
        names = {"co": "CO", "nox": "NOx", "sox": "SOx"}
        exhaust = [
            f"{names.get(k, k)} {1000 * v:.1f}" for k, v in report["exhaust_kg_per_t"].items()
        ]
        out.print(f"Diesel exhaust, g/t: {', '.join(exhaust)}.")


def _stop_sentence(cost_per_h: float, currency: str) -> str:
    if round(cost_per_h) >= 0:
        return f"An hour's stop loses {cost_per_h:z,.0f} {currency} of margin."
    return (
        f"A stop loses no margin: a running hour earns {-cost_per_h:,.0f} {currency} less than its "
        "own power, diesel, wire and disposal cost. Check the prices and economics.gate_fee_per_t."
    )


def _print_materials(report: dict[str, Any], plant: "Plant") -> None:
    def row(material: str, part: dict[str, Any]) -> list[str]:
        lost = report["lost_materials"].get(material, {})
        return [
            plant.material_label(material),
            figure(part["cost"]),
            figure(part["cost_per_t_fed"]),
            figure(part["cost_per_t_recovered"]),
            figure(lost.get("lost_t"), 2),
            figure(lost.get("cost")),
        ]

    print_table(
        ["Material", "Cost", "Per t fed", "Per t recovered", "Lost, t", "Lost value"],
        (row(material, part) for material, part in report["materials"].items()),
    )


def _print_needs(needs: dict[str, Any], plant: "Plant") -> None:
    floor = needs["floor_m2"]
    rows = [
        [f"Pickers, {plant.label(unit)}", figure(people["needed"], 1), figure(people["staffed"], 1)]
        for unit, people in needs["pickers"].items()
    ]
    rows.append(["Floor, m2", figure(floor["needed"]), figure(floor["built"])])
    print_table(["At the steady flow", "Needs", "Has"], rows)


def _print_notes(report: dict[str, Any], plant: "Plant") -> None:
    if not any(product.price_per_t or product.grades for product in plant.products.values()):
        out.print("No product has a price, so there are no sales and no disposal fees.")
    if count := len(report["defaults"]):
        out.print(f"{count} settings are published or assumed defaults. --json lists them.")
        if report["currency"] != "USD":
            out.print(
                f"Default prices are US dollars, and were not converted to {report['currency']}."
            )


def _print_appraisal(appraisal: dict[str, Any], baseline: str, currency: str) -> None:
    span = f"{appraisal['years']:g} years at {100 * appraisal['interest']:g} %"
    print_table(
        [f"Against {baseline}", ""],
        [
            [f"Extra capital, {currency}", figure(appraisal["extra_capital"])],
            [f"Cash gained, {currency} a year", figure(appraisal["cash_gain_per_year"])],
            ["Payback, years", figure(appraisal["payback_years"], 1, "never")],
            [f"Net present value, {span}", figure(appraisal["net_present_value"])],
        ],
    )
