"""Plot estimates against a perturbed plant's truth, for docs/evidence.md."""

import shutil
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

from benchmarks import hidden_truth as hidden
from twin.model.plantfile import load_plant
from twin.render.page import Page
from twin.render.palette import BLUE, INK, LINE, PALE_BLUE

SEED, HOURS, PRODUCTS = 2000, 16, ("paper", "pet", "hdpe")


def main() -> None:
    plant = load_plant("single-stream")
    truth = hidden.record(hidden.hidden_emulator(plant, SEED), HOURS)
    estimate, model = (
        hidden.hourly(plant, points, truth.start, HOURS, revised=True)
        for keeps in (hidden.SENSORS["all sensors"], hidden.SENSORS["model alone"])
        for _, points in [hidden.follow(plant, filter(keeps, truth.readings))]
    )
    titles = [f"{plant.label(p)}: {q}, %" for q in ("purity", "recovery") for p in PRODUCTS]
    figure = make_subplots(2, len(PRODUCTS), subplot_titles=titles, vertical_spacing=0.16)
    hours = np.arange(HOURS) + 0.5
    for column, product in enumerate(PRODUCTS, start=1):
        for quality in range(2):
            at = slice(None), hidden.scored_products(plant).index(product), quality
            low, middle, high = 100 * estimate[at].T
            band = {"x": [*hours, *hours[::-1]], "y": [*low, *high[::-1]], "fill": "toself"}
            traces = {
                "90 % interval": band | {"fillcolor": PALE_BLUE, "line_width": 0},
                "Estimate": {"y": middle, "line_color": BLUE},
                "Model alone": {
                    "y": 100 * model[at][:, 1],
                    "line": {"color": LINE, "dash": "dash"},
                },
                "Simulated truth": {
                    "y": 100 * truth.truth[at],
                    "mode": "markers",
                    "marker_color": INK,
                },
            }
            for name, keys in traces.items():
                usual = {"x": hours, "mode": "lines", "showlegend": column + quality == 1}
                figure.add_trace(go.Scatter(name=name, **usual | keys), quality + 1, column)
    figure.update_xaxes(title="Hours since the twin started", row=2)
    figure.update_layout(height=560, legend={"orientation": "h", "y": 1.16})
    page = Page("Estimate against truth")
    page.plot(figure)
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_content(page.html())
        tab.wait_for_selector(".scatterlayer .trace")
        tab.locator(".plot").screenshot(path=Path(__file__).parents[1] / "images" / "estimate.png")


if __name__ == "__main__":
    main()
