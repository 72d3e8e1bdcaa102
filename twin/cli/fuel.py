"""``twin fuel``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, out, print_json
from twin.cli.cost import PlantOrData, SimulatedHours, load_period
from twin.cli.options import option
from twin.cli.outputs import check_output, write_and_tell
from twin.cli.tables import print_table
from twin.core.errors import InputError, unknown
from twin.render.formatter import Formatter, for_terminal, percent
from twin.render.table import Cell, Column, Table, numbers

if TYPE_CHECKING:
    from twin.model.plant import Plant
    from twin.planning.fuels.analysis import FuelProduct, PyrolysisResults

_HEAT = "Pyrolysis"


@app.command()
def fuel(
    plant: PlantOrData = None,
    product: Annotated[
        str | None, option("--product ID", "Analyse, carbonise and pyrolyse this product.")
    ] = None,
    hours: SimulatedHours = None,
    seed: opt.Seed = 0,
    data: opt.OptionalData = None,
    rate_k_min: Annotated[
        float, option("--rate-k-min X", "The heating rate, in K/min.", _HEAT)
    ] = 10.0,
    final_c: Annotated[float, option("--final-c X", "The final temperature, in C.", _HEAT)] = 600.0,
    hold_min: Annotated[
        float, option("--hold-min X", "Minutes at the final temperature.", _HEAT)
    ] = 0.0,
    pellet_mm: Annotated[
        float | None, option("--pellet-mm X", "The diameter of a pellet, in mm.", _HEAT)
    ] = None,
    density: Annotated[
        float, option("--density-kg-m3 X", "The pellet's density, in kg/m3.", _HEAT)
    ] = 1000.0,
    conductivity: Annotated[
        float,
        option("--conductivity-w-m-k X", "The pellet's thermal conductivity, in W/m/K.", _HEAT),
    ] = 0.2,
    from_elements: Annotated[
        bool, option("--from-elements", "Model each material from its shares of C, H and O.", _HEAT)
    ] = False,
    plot: Annotated[Path | None, opt.out("the plot as an HTML page", _HEAT)] = None,
    changes: opt.Set = None,
    as_json: opt.Json = False,
) -> None:
    """Estimate the quality of fuel products and residue, and the yields of pyrolysis.

    By default, it uses the steady state. With --hours, it simulates stops and wear. With --data,
    it uses the record of a data folder.
    """
    from twin.planning.fuels.analysis import fuel_results, pyrolyse, why_no_pyrolysis
    from twin.planning.fuels.pyrolysis import Pellet, Programme

    programme = Programme(rate_k_min, final_c, hold_min)
    pellet = None if pellet_mm is None else Pellet(pellet_mm, density, conductivity)
    if product is None and (plot or pellet or from_elements or programme != Programme()):
        raise InputError("pyrolysis needs one product: name it with --product")
    if not pellet and (density, conductivity) != (Pellet.density_kg_m3, Pellet.conductivity_w_m_k):
        raise InputError("density and conductivity apply only to a pellet; give --pellet-mm")
    if plot:
        check_output(plot, [".html"], ())
    period = load_period(plant, changes, hours, seed, data)
    loaded, heated = period.plant, None
    how = programme.description + (f"; a pellet of {pellet_mm:g} mm" if pellet else "")
    if product is not None:
        if product not in loaded.products:
            raise InputError(f"--product: {unknown('product', product, loaded.products)}")
        heated = pyrolyse(period, product, programme, pellet, from_elements)
        if plot:
            from twin.planning.fuels.plot import pyrolysis_page

            if not heated:
                raise InputError(f"nothing to plot: {why_no_pyrolysis(period, product)}")
            page = pyrolysis_page(heated, loaded.label(product), period.heading, how)
            write_and_tell(plot, page.html())
    results = fuel_results(period, product, heated)
    if as_json:
        print_json(results)
        return
    out.print(period.heading)
    if product is None:
        _print_products(results["products"], loaded)
    elif (report := results["products"][product])["moisture"] is None:
        out.print(f"{loaded.label(product)} has no mass.")
    else:
        _print_quality(report, loaded.label(product), for_terminal(loaded))
        if pyrolysis := report["pyrolysis"]:
            _print_pyrolysis(pyrolysis, how)
        else:
            out.print(f"No pyrolysis: {why_no_pyrolysis(period, product)}.")
    out.print("All are estimates from the mix of materials. A certificate needs a laboratory.")


def _print_products(reports: dict[str, "FuelProduct"], plant: "Plant") -> None:
    """Only what may be burnt: the products that are marked as fuel, or have no targets."""
    from twin.accounts.fuel import NO_CLASS

    recycled = [name for name, spec in plant.products.items() if spec.targets and not spec.fuel]
    if rated := {name: report for name, report in reports.items() if name not in recycled}:
        tonnes, heat = (Column("", "number", 1, unit) for unit in ("Tonnes", "MJ/kg"))
        figures = tonnes, Column("Moisture", "share"), heat
        rows = (
            [plant.label(n), r["label"], _limit(r), r["mass_t"], r["moisture"], r["lhv_mj_kg"]]
            for n, r in rated.items()
        )
        print_table(
            Table(["Product", "ISO 21640", "Limited by", *figures], rows), for_terminal(plant)
        )
    if any(r["unknown"] and r["class"] not in (None, NO_CLASS) for r in rated.values()):
        out.print('"At best": chlorine or mercury has no data.')
    if recycled:
        out.print(f"Not rated, as they have targets and no fuel = true: {', '.join(recycled)}.")
    out.print("--product ID analyses any product, and gives its yields in pyrolysis.")


def _limit(report: "FuelProduct") -> str | None:
    return report["limited_by"] and report["limited_by"].replace("_", " ")


def _known(value: float | None, digits: int = 1, scale: float = 1) -> str:
    return "unknown" if value is None else f"{scale * value:z.{digits}f}"


def _print_quality(report: "FuelProduct", label: str, fmt: Formatter) -> None:
    from twin.accounts.fuel import NO_CLASS

    limit = f", limited by {_limit(report)}" if report["limited_by"] else ""
    mass, (heat, size_mj_kg) = fmt.amount(report["mass_t"], "t", ",.1f"), fmt.scale("MJ/kg")
    out.print(f"{label}, {mass}. ISO 21640: {report['label'].lower()}{limit}")
    out.print(f"Class code: {report['code']}")
    heating_value = _known(report["lhv_mj_kg"], 1, 1 / size_mj_kg)
    rank = {key: "none" if n == NO_CLASS else _known(n, 0) for key, n in report["classes"].items()}
    dry = {"ash": report["ash"], **report["elements"]}
    rows = [
        ["Net heating value", f"{heat}, wet", heating_value, rank["heating_value"]],
        ["Chlorine", "% of dry", _known(report["chlorine"], 2, 100), rank["chlorine"]],
        ["Mercury", "mg/MJ", _known(report["mercury_mg_mj"], 3), rank["mercury"]],
        ["Moisture", "% of wet", _known(report["moisture"], 1, 100), ""],
        *([name.capitalize(), "% of dry", _known(x, 1, 100), ""] for name, x in dry.items()),
    ]
    print_table(Table(["Property", "Unit", *numbers("Value", "Class")], rows))
    if made := report["carbonisation"]:
        out.print(
            f"Hydrothermal carbonisation, of wet mass: {percent(made['char'])} dry char "
            f"({_known(made['char_lhv_mj_kg'], 1, 1 / size_mj_kg)} {heat}), "
            f"{percent(made['liquid'])} liquid, {percent(made['gas'])} gas."
        )


def _print_pyrolysis(report: "PyrolysisResults", how: str) -> None:
    out.print(f"\nPyrolysis at {how}")
    blend, powder, pellet = report["blend"], report["powder"], report["pellet"]
    if blend["species"]:
        split = ", ".join(f"{percent(share)} {name}" for name, share in blend["species"].items())
        out.print(
            f"{percent(blend['by_elements'])} of what burns is split by its elements: {split} "
            f"(residual {blend['residual']:.3f})."
        )
    samples = {"Powder": powder} | ({"Pellet": pellet} if pellet else {})
    rows: list[list[Cell]] = [
        [key.replace("_", " ").capitalize(), *(percent(s["yields"][key]) for s in samples.values())]
        for key in powder["yields"]
    ]
    rows.append(["Fastest loss at, C", *(sample["peak_c"] for sample in samples.values())])
    if pellet:
        rows.append(["Centre's greatest lag, K", 0, pellet["greatest_lag_k"]])
    print_table(Table(["Of wet mass", *numbers(*samples)], rows))
