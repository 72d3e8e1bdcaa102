"""What-if: run a recorded period again, or look ahead, with a change. Begin at ``study.py``."""

from twin.whatif.baseline import open_base_period
from twin.whatif.scenario import Scenario, load_scenario
from twin.whatif.study import what_if

__all__ = ["Scenario", "load_scenario", "open_base_period", "what_if"]
