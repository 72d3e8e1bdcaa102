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
    for option in ("clean", "stop", "hold", "feed", "set"):
        next(box for box in app.selectbox if box.label == "Do").select(option).run()
        press("Add the action")
    swept, searched = press("Sweep it"), press("Search it")

    assert [action.kind for action in swept.actions] == ["clean", "stop", "hold", "feed", "set"]
    assert swept.sweep["feed.rate_tph"][::3] == (4.2, 6.0, 7.8)
    assert (searched.sweep, searched.search) == ({}, {"feed.rate_tph": (4.2, 7.8)})
    for _ in range(7):
        left = press("Remove")
    assert left.tables() == {"format": 1}


def single_stream_controls():
    from twin.dashboard.whatif import form
    from twin.model.plantfile import load_plant
    from twin.render.formatter import Formatter

    fmt = Formatter(load_plant("single-stream"))
    form.show(fmt, 0, None)
    form.listing(fmt)


def test_a_unit_offers_the_controls_of_its_kind_first_and_under_their_names():
    app = AppTest.from_function(single_stream_controls, default_timeout=120).run()
    app.selectbox("whatif-set-of").select("paper_cabin").run()
    offered = app.selectbox("whatif-set-key-paper_cabin").options

    assert offered[:2] == ["Pickers", "Belt speed, m/s"] and len(offered) > 2
    assert any("Usual: 0 to 12." in part.value.replace("&#58;", ":") for part in app.markdown)

    app.number_input[0].set_value(3)
    next(button for button in app.button if button.label == "Add the setting").click().run()

    assert [line.value for line in app.text] == ["Paper cabin: 3 pickers"]
    assert app.session_state["whatif-scenario"].settings == {"units.paper_cabin.pickers": 3}
