"""Draw the plots of docs/cost.md and docs/fuel.md, and print the figures behind the first."""

import shutil
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from playwright.sync_api import sync_playwright

from twin.accounts.cost import account
from twin.accounts.usage import usage_of_balance, usage_of_run
from twin.engine.simulation import Simulation
from twin.model.balance import solve
from twin.model.plantfile import load_plant
from twin.planning.fuels.blend import blend_of
from twin.planning.fuels.plot import pyrolysis_figure
from twin.planning.fuels.pyrolysis import Pellet, Programme, heat_pellet, heat_powder
from twin.render.page import Page
from twin.whatif.pool import Pool

RATES_TPH = (12, 16, 20, 22, 24, 26, 28, 30)
SEEDS = range(1, 17)


def shift(task: tuple[int, int]) -> tuple[float, float, float, float]:
    rate_tph, seed = task
    plant = load_plant("single-stream", {"feed.rate_tph": rate_tph})
    run = Simulation(plant, seed)
    run.run(8 * 3600)
    books = account(plant, usage_of_run(plant, run.results()))
    margin, feed_t = books["margin"], books["feed_t"]
    return margin, margin - books["gate_fees"], feed_t, books["sales"] / feed_t


def margin_figure() -> go.Figure:
    with Pool() as pool:
        shifts = list(pool.map(shift, [(rate, seed) for rate in RATES_TPH for seed in SEEDS]))
    runs = np.reshape(shifts, (len(RATES_TPH), len(SEEDS), -1))
    figure = go.Figure()
    for column, name in enumerate(("Gate fee of 20 USD/t", "No gate fee")):
        margins = runs[..., column]
        error = {"array": margins.std(axis=1, ddof=1) / len(SEEDS) ** 0.5, "thickness": 1}
        figure.add_scatter(x=RATES_TPH, y=margins.mean(axis=1), error_y=error, name=name)
        behind = margins[margins.mean(axis=1).argmax()] - margins
        print(name, margins.mean(axis=1).round())
        print("  behind the peak", behind.mean(axis=1).round())
        print("  its standard error", (behind.std(axis=1, ddof=1) / len(SEEDS) ** 0.5).round())
    print("Tonnes fed, and sales per tonne", runs[..., 2:].mean(axis=1).T.round(1))
    figure.update_xaxes(title="Feed on offer, t/h", tickvals=RATES_TPH)
    return figure.update_yaxes(title="Margin of a shift, USD", rangemode="tozero", tickformat=",")


def pellet_figure() -> go.Figure:
    plant = load_plant("mixed-waste")
    usage = usage_of_balance(plant, solve(plant))
    blend = blend_of(plant, usage.materials_t["residue"], usage.water_t["residue"])
    assert blend
    powder = heat_powder(blend["shares"], Programme())
    return pyrolysis_figure(powder, heat_pellet(blend["shares"], Programme(), Pellet(16)))


def shoot(figure: go.Figure, name: str) -> None:
    sheet = Page(name)
    sheet.plot(figure)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 860, "height": 900})
        page.set_content(sheet.html())
        page.wait_for_selector(".scatterlayer .trace")
        page.locator(".plot").screenshot(path=Path(__file__).parents[1] / "images" / name)


if __name__ == "__main__":
    shoot(pellet_figure(), "pyrolysis.png")
    shoot(margin_figure(), "margin.png")
