from twin.model.plantfile import parse_plant, plant_text
from twin.render.formatter import Formatter


def test_a_sentence_is_converted_to_short_tons_but_not_the_names_in_it():
    plant = parse_plant(plant_text("single-stream", {"feed.name": "Pit 30 t"}))

    said = Formatter(plant, short_tons=True).worded("Feed 30 t from Pit 30 t at 20 t/h.")

    assert said == "Feed 33.1 ton from Pit 30 t at 22 ton/h."
