import pytest

from tests.training.runs import play
from twin.training.fairness import fair_seed
from twin.training.score import score

gymnasium = pytest.importorskip("gymnasium")


@pytest.fixture(scope="module")
def env(tmp_path_factory, made):
    text = made('[[faults]]\nkind = "feed"\nrate_tph = 15', minutes=6).text
    (path := tmp_path_factory.mktemp("gym") / "short.toml").write_text(text)
    return gymnasium.make(
        "twin.training.gym:MrfTwin-v0", exercise=str(path), render_mode=None
    ).unwrapped


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_passes_the_checker(env):
    from gymnasium.utils.env_checker import check_env

    check_env(env)


def test_the_rewards_of_waiting_add_up_to_the_score_of_doing_nothing(env):
    env.reset(seed=5)
    rewards, is_over = [], False
    while not is_over:
        _, reward, is_over, _, _ = env.step(0)
        rewards.append(reward)

    assert len(rewards) == env.exercise.spec.minutes
    seed, goals = fair_seed(env.exercise, 5)
    idle = score(play(env.exercise, "none", seed), goals=goals)
    assert sum(rewards) == pytest.approx(idle.total)
