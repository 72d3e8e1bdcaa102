"""The live loop, replay and health: the pipeline, joined to feeds and stores."""
