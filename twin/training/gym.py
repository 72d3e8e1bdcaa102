"""The exercises as a Gymnasium environment. It needs the extra: ``pip install mrf-twin[gym]``."""

from contextlib import suppress
from itertools import permutations

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from twin.core.errors import InputError
from twin.model.detours import gates
from twin.model.plant import Plant
from twin.training import orders
from twin.training.exercise import load_exercise
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun, OperatorView
from twin.training.fairness import fair_seed
from twin.training.score import RunGoals, score

Observation = NDArray[np.float32]

_MOST = 4.0


class TrainingEnv(gymnasium.Env[Observation, np.int64]):
    """A step is one order and one minute. The rewards of an episode add up to its score."""

    def __init__(self, exercise: str = "overfeeding", render_mode: str | None = None) -> None:
        if render_mode is not None:
            raise InputError(
                f"render_mode: there is no {render_mode!r}; leave it out, or give None"
            )
        self.exercise = load_exercise(exercise)
        self.orders = _menu(self.exercise.plant)
        """What each action does. ``None`` waits."""
        self._run, self._score = ExerciseRun(self.exercise, 0), 0.0
        self._goals: RunGoals | None = None
        self.features = list(self._figures(self._run.view()))
        """What each place of an observation holds."""
        self.action_space = spaces.Discrete(len(self.orders))
        self.observation_space = spaces.Box(-_MOST, _MOST, (len(self.features),), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Observation, dict[str, object]]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**31)) if seed is None else seed
        seed, self._goals = fair_seed(self.exercise, seed)
        self._run, self._score = ExerciseRun(self.exercise, seed), 0.0
        return self._observe(), {}

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, object]]:
        run, before = self._run, self._score
        if order := self.orders[action]:
            with suppress(InputError):  # As on the page, a refused order does nothing.
                run.give(order)
        run.advance(STEPS_PER_MIN)
        run.drain()
        self._score = score(run, goals=self._goals).total
        return self._observe(), self._score - before, run.is_over, False, {"score": self._score}

    def _observe(self) -> Observation:
        figures = list(self._figures(self._run.view()).values())
        return np.clip(np.array([x or 0.0 for x in figures], np.float32), -_MOST, _MOST)

    def _figures(self, view: OperatorView) -> dict[str, float | None]:
        desk, planned, now = view.desk, view.plant, view.now
        assert now
        figures: dict[str, float | None] = {
            "time": view.minute / self.exercise.spec.minutes,
            "feed/set": desk.feed_tph / planned.feed_tph,
            "line/stopped": desk.is_stopped,
            "crew/busy": bool(desk.crew_at),
        }
        for name, belt in view.scales.items():
            figures[f"{name}/scale"] = belt.tph[-1] / max(belt.planned_tph, 1e-9)
        for name, product in now["products"].items():
            for key in ("purity", "recovery", "level"):
                figures[f"{name}/{key}"] = product[key]
        for name, unit in now["units"].items():
            figures[f"{name}/down"] = unit["state"] in ("down", "clogged")
            figures[f"{name}/wear"] = unit.get("wear")
        everyone = sum(planned.staff.values()) or 1
        figures |= {f"{name}/pickers": count / everyone for name, count in desk.plant.staff.items()}
        sensitivities = _sensitivities(desk.plant).items()
        return figures | {f"{name}/sensitivity": value for name, value in sensitivities}


def _sensitivities(plant: Plant) -> dict[str, float]:
    controls = orders.adjustable(plant).items()
    return {name: by_key["sensitivity"][1] for name, by_key in controls if "sensitivity" in by_key}


def _menu(plant: Plant) -> list[orders.Order | None]:
    cabins, sorters = plant.staff, _sensitivities(plant)
    paces = (0.6, 0.8, 1.0, 1.1, 1.3, orders.FLAT_OUT)
    return [
        None,
        *(orders.SetFeed(rate_tph=pace * plant.feed_tph) for pace in paces),
        *(orders.Switch(on=on) for on in (False, True)),
        *(orders.Repair(unit=name) for name in [*plant.units, *plant.balers]),
        *(orders.Clean(unit=name) for name in plant.places("unit to clean")),
        *(orders.CheckScale(scale=name) for name in plant.instruments.scales),
        *(orders.MovePicker(source=a, to=b) for a, b in permutations(cabins, 2)),
        *(orders.Tune(unit=name, sensitivity=s) for name in sorters for s in (-1.0, 0.0, 1.0)),
        *(orders.BaleNext(product=name) for name in plant.places("baled product")),
        *(orders.Audit(product=name) for name, spec in plant.products.items() if spec.grades),
        *(
            orders.SetGate(unit=name, position=port)
            for name, gate in gates(plant).items()
            for port in gate.ports
        ),
    ]


gymnasium.register("MrfTwin-v0", entry_point=f"{__name__}:TrainingEnv")
