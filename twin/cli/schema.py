"""``twin schema``."""

from twin.cli.app import app, print_json


@app.command()
def schema() -> None:
    """Print the JSON Schema of a plant file, from which editors complete its keys."""
    from twin.model.plant import Plant

    print_json(Plant.model_json_schema())
