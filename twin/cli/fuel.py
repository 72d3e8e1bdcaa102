"""``twin fuel``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.app import (
    JsonOption,
    SeedOption,
    SetOption,
    app,
    err,
    out,
    out_option,
    print_json,
    under,
)
from twin.cli.cost import CostBasis, FollowedData, PlantOrData, SimulatedHours, figure, load_period
from twin.cli.outputs import check_output
from twin.cli.tables import percent, print_table
from twin.core.errors import InputError, unknown

if TYPE_CHECKING:
    from twin.planning.fuels.pyrolysis import MassLossCurve, Programme

_PYROLYSIS = "Pyrolysis"


def _option(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=_PYROLYSIS)


@app.command()
def fuel(
    plant: PlantOrData = None,
    product: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Analyse, carbonise and pyrolyse this product."),
    ] = None,
    hours: SimulatedHours = None,
    seed: SeedOption = 0,
    data: FollowedData = None,
    rate_k_min: Annotated[float, _option("--rate-k-min", "The heating rate, in K/min.")] = 10.0,
    final_c: Annotated[float, _option("--final-c", "The final temperature, in C.")] = 600.0,
    hold_min: Annotated[float, _option("--hold-min", "Minutes at the final temperature.")] = 0.0,
    pellet_mm: Annotated[float | None, _option("--pellet-mm", "A pellet's diameter.")] = None,
    density: Annotated[float, _option("--density-kg-m3", "The pellet's, in kg/m3.")] = 1000.0,
    conductivity: Annotated[
        float, _option("--conductivity-w-m-k", "The pellet's, in W/m/K.")
    ] = 0.2,
    from_elements: Annotated[
        bool, _option("--from-elements", "Split all materials by their C, H and O.")
    ] = False,
    plot: Annotated[Path | None, under(_PYROLYSIS, out_option("the plot as an HTML page"))] = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate the quality of the fuels and the residue, and what heat makes of a product.

    In steady state; or with stops and wear over --hours; or for all that --data has followed.
    """
    from twin.accounts.fuel import fuel_quality
    from twin.planning.fuels.blend import blend_of
    from twin.planning.fuels.carbonisation import carbonise
    from twin.planning.fuels.pyrolysis import Pellet, Programme, heat_pellet, heat_powder

    programme = Programme(rate_k_min, final_c, hold_min)
    pellet = None if pellet_mm is None else Pellet(pellet_mm, density, conductivity)
    if product is None and (plot or pellet or from_elements or programme != Programme()):
        raise InputError("pyrolysis needs one product: name it with --product")
    if not pellet and (density, conductivity) != (Pellet.density_kg_m3, Pellet.conductivity_w_m_k):
        raise InputError("density and conductivity are a pellet's: give --pellet-mm")
    if plot:
        check_output(plot, [".html"], ())
    period = load_period(plant, changes, hours, seed, data)
    loaded, usage = period.plant, period.usage
    if product is not None and product not in loaded.products:
        raise InputError(f"--product: {unknown('product', product, loaded.products)}")

    reports = {}
    for name in loaded.products if product is None else [product]:
        mix, water_t = usage.materials_t.get(name, {}), usage.water_t.get(name)
        reports[name] = {
            "mass_t": sum(mix.values()),
            **fuel_quality(loaded, mix, water_t),
            "carbonisation": carbonise(loaded, mix, water_t),
        }
    if product is not None:
        blend = blend_of(loaded, mix, water_t, from_elements)
        reports[product]["pyrolysis"] = None
        if blend:
            powder = heat_powder(blend.shares, programme)
            thick = heat_pellet(blend.shares, programme, pellet) if pellet else None
            reports[product]["pyrolysis"] = {
                "blend": blend._asdict(),
                "powder": powder.summary(),
                "pellet": thick.summary() if thick else None,
            }
            if plot:
                _save_plot(plot, period, product, _described(programme, pellet_mm), powder, thick)
        elif plot:
            raise InputError(f"nothing to plot: {_why_unknown(period, product)}")

    if as_json:
        print_json({"basis": period.basis, "products": reports})
        return
    out.print(period.heading)
    if product is None:
        _print_products(reports, period)
    elif reports[product]["moisture"] is None:
        out.print(f"{loaded.label(product)} has no mass.")
    else:
        _print_quality(reports[product], loaded.label(product))
        if pyrolysis := reports[product]["pyrolysis"]:
            _print_pyrolysis(pyrolysis, _described(programme, pellet_mm))
        else:
            out.print(f"No pyrolysis: {_why_unknown(period, product)}.")
    out.print("All are estimates from the mix of materials. A certificate needs a laboratory.")


def _described(programme: "Programme", pellet_mm: float | None) -> str:
    hold = f", held for {programme.hold_min:g} min" if programme.hold_min else ""
    pellet = f"; a pellet of {pellet_mm:g} mm" if pellet_mm else ""
    return f"{programme.rate_k_min:g} K/min to {programme.final_c:g} C{hold}{pellet}"


def _why_unknown(period: CostBasis, product: str) -> str:
    from twin.accounts.fuel import fuel_of

    mix = period.usage.materials_t.get(product, {})
    analyses = {name: fuel_of(period.plant, name) for name, t in mix.items() if t > 0}
    lacking = [n for n, f in analyses.items() if None in (f.ash, f.carbon, f.hydrogen, f.oxygen)]
    if not lacking:
        return f"{product} has no dry mass"
    return f"give the elements and the ash in {', '.join(f'materials.{n}.fuel' for n in lacking)}"


def _save_plot(
    path: Path,
    period: CostBasis,
    product: str,
    how: str,
    powder: "MassLossCurve",
    pellet: "MassLossCurve | None",
) -> None:
    from twin.planning.fuels.plot import pyrolysis_figure
    from twin.render.page import Page

    page = Page(f"Pyrolysis of {period.plant.label(product)}", period.heading)
    page.plot(pyrolysis_figure(powder, pellet), how)
    page.note(
        "An estimate. The peaks of pure components are good to about 20 K. Expect more char than "
        "this. The pellet's thermal properties are assumed."
    )
    page.save(path)
    err.print(f"Wrote {path}")


def _print_products(reports: dict[str, Any], period: CostBasis) -> None:
    """Only what may be burnt: the products that are marked as fuel, or have no targets."""
    recycled = [n for n, spec in period.plant.products.items() if spec.targets and not spec.fuel]
    if rated := {name: report for name, report in reports.items() if name not in recycled}:
        _print_classes(rated, period)
    if recycled:
        out.print(f"Not rated, as they have targets and no fuel = true: {', '.join(recycled)}.")
    out.print("--product ID analyses any product, and shows what heat makes of it.")


def _print_classes(reports: dict[str, Any], period: CostBasis) -> None:
    print_table(
        ["Product", "EN 15359", "Limited by", "Tonnes", "Moisture", "MJ/kg"],
        (
            [
                period.plant.label(name),
                report["label"],
                (report["limited_by"] or "-").replace("_", " "),
                figure(report["mass_t"], 1),
                percent(report["moisture"]),
                figure(report["lhv_mj_kg"], 1),
            ]
            for name, report in reports.items()
        ),
        words=3,
    )
    if any(report["label"].endswith("at best") for report in reports.values()):
        out.print('"At best": chlorine or mercury has no data.')


def _print_quality(report: dict[str, Any], label: str) -> None:
    def share(value: float | None, decimals: int = 1) -> str:
        return "unknown" if value is None else f"{100 * value:.{decimals}f}"

    def rank(key: str) -> str:
        return {None: "unknown", 6: "none"}.get(report["classes"][key], str(report["classes"][key]))

    limit = f", limited by {report['limited_by'].replace('_', ' ')}" if report["limited_by"] else ""
    out.print(f"{label}, {report['mass_t']:,.1f} t. EN 15359: {report['label'].lower()}{limit}")
    lhv, mercury = report["lhv_mj_kg"], report["mercury_mg_mj"]
    print_table(
        ["Property", "Unit", "Value", "Class"],
        [
            ["Net heating value", "MJ/kg, wet", figure(lhv, 1, "unknown"), rank("heating_value")],
            ["Chlorine", "% of dry", share(report["chlorine"], 2), rank("chlorine")],
            ["Mercury", "mg/MJ", figure(mercury, 3, "unknown"), rank("mercury")],
            ["Moisture", "% of wet", share(report["moisture"]), ""],
            ["Ash", "% of dry", share(report["ash"]), ""],
            *([k.capitalize(), "% of dry", share(v), ""] for k, v in report["elements"].items()),
        ],
        words=2,
    )
    made = report["carbonisation"]
    char_mj_kg = figure(made["char_lhv_mj_kg"], 1, "unknown")
    out.print(
        f"Hydrothermal carbonisation, of wet mass: {percent(made['char'])} dry char "
        f"({char_mj_kg} MJ/kg), {percent(made['liquid'])} liquid, {percent(made['gas'])} gas."
    )


def _print_pyrolysis(report: dict[str, Any], how: str) -> None:
    out.print(f"\nPyrolysis at {how}")
    blend = report["blend"]
    if blend["species"]:
        split = ", ".join(f"{percent(share)} {name}" for name, share in blend["species"].items())
        out.print(
            f"{percent(blend['by_elements'])} of what burns is split by its elements: {split} "
            f"(residual {blend['residual']:.3f})."
        )
    samples = {name: report[name] for name in ("powder", "pellet") if report[name]}
    rows = [
        [key.replace("_", " ").capitalize(), *(percent(s["yields"][key]) for s in samples.values())]
        for key in report["powder"]["yields"]
    ]
    rows.append(["Fastest loss at, C", *(figure(s["peak_c"]) for s in samples.values())])
    if report["pellet"]:
        rows.append(["Centre's greatest lag, K", "0", figure(report["pellet"]["greatest_lag_k"])])
    print_table(["Of wet mass", *(name.capitalize() for name in samples)], rows)
