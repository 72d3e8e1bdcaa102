"""One page of the dashboard's script, without a browser."""

import re
from html import unescape

from streamlit.testing.v1 import AppTest

from twin.dashboard import console

PAGES = console.PAGES


class Visitor:
    def __init__(self, monkeypatch, title, data, influx_url=""):
        monkeypatch.setattr(console, "PAGES", {title: PAGES[title]})
        script = f"from twin.dashboard.console import main\nmain({str(data)!r}, {influx_url!r}, '')"
        self.app = AppTest.from_string(script, default_timeout=120)
        self.run()

    def run(self):
        assert not self.app.run().exception

    def widget(self, kind, label):
        return next(found for found in getattr(self.app, kind) if found.label == label)

    def press(self, label):
        self.widget("button", label).click()
        self.run()

    def fill(self, **values):
        """By the beginning of each field's label."""
        kinds = "number_input", "text_input", "text_area", "date_input", "time_input"
        fields = [field for kind in kinds for field in getattr(self.app, kind)]
        for label, value in values.items():
            next(field for field in fields if field.label.startswith(label)).set_value(value)

    def choose(self, label, option, kind="selectbox"):
        self.widget(kind, label).set_value(option)
        self.run()

    def sign_in(self, password, name=None):
        if name is not None:
            self.widget("text_input", "Name").set_value(name)
        self.widget("text_input", "Password").set_value(password)
        self.press("Sign in")

    @property
    def text(self):
        return unescape(" ".join(part.value for part in [*self.app.markdown, *self.app.text]))

    @property
    def refusal(self):
        return re.sub(r"[\\\u2060]", "", " ".join(error.value for error in self.app.error))

    @property
    def buttons(self):
        return [button.label for button in self.app.button]

    def figure(self, name):
        return re.search(f'data-figure="{name}">([^<]*)', self.text)[1]
