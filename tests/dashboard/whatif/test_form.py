from streamlit.testing.v1 import AppTest


def controls():
    from tests.whatif.shifts import PLANT, START
    from twin.dashboard.whatif import form
    from twin.render.formatter import Formatter

    form.show(Formatter(PLANT), START, None)
    form.listing(Formatter(PLANT))


def test_each_control_adds_its_change_and_each_can_be_taken_back():
    app = AppTest.from_function(controls, default_timeout=120).run()

    def press(label):
        next(button for button in app.button if button.label == label).click().run()
        assert not app.exception
        return app.session_state["whatif-scenario"]

    press("Add the setting")
    doing = next(box for box in app.selectbox if box.label == "Do")
    for option in doing.options:
        next(box for box in app.selectbox if box.label == "Do").select(option).run()
        press("Add the action")
    swept, searched = press("Sweep it"), press("Search it")

    assert [action.kind for action in swept.actions] == ["clean", "stop", "hold", "feed", "set"]
    assert swept.sweep["feed.rate_tph"][::3] == (4.2, 6.0, 7.8)
    assert (searched.sweep, searched.search) == ({}, {"feed.rate_tph": (4.2, 7.8)})
    for _ in range(7):
        left = press("Remove")
    assert left.tables() == {"format": 1}
