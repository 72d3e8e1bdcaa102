"""Print the lower bounds in ``pyproject.toml`` as exact versions, for ``pip install -c``."""

import re
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]


def requirements():
    """What the product asks for, with every extra but the developers' tools."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    del extras["dev"], extras["test"]
    return sum(extras.values(), project["dependencies"])


def constraints():
    """A constraint may name no extra, so ``dask[distributed]>=2024.8`` is ``dask==2024.8``."""
    return "\n".join(re.sub(r"(\[.*\])?>=", "==", r) for r in requirements())


if __name__ == "__main__":
    print(constraints())
