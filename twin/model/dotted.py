"""Settings by dotted key, as a shift, an action and ``--set`` give them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from twin.model.tomlfile import join_key


def flattened(table: Any) -> Any:
    """Settings by dotted key, however TOML nested them.

    >>> flattened({"units": {"trommel": {"rpm": 12}}, "feed.composition": {"pet": 1}})
    {'units.trommel.rpm': 12, 'feed.composition': {'pet': 1}}
    """
    if not isinstance(table, Mapping):
        return table

    def leaves(key: str, value: Any, whole: bool) -> Iterator[tuple[str, Any]]:
        if whole or not (isinstance(value, Mapping) and value):
            yield key, None if value == "none" else value
        else:
            for part, inner in value.items():
                yield from leaves(f"{key}.{join_key([part])}", inner, False)

    return dict(leaf for key, value in table.items() for leaf in leaves(key, value, "." in key))


def spelled_out(settings: Mapping[str, object]) -> dict[str, object]:
    """Settings as TOML can hold them: ``None``, which removes a key, becomes ``"none"``."""
    return {key: "none" if value is None else value for key, value in settings.items()}


Settings = Annotated[dict[str, Any], BeforeValidator(flattened)]
"""New values for keys of the plant file, as ``--set`` takes them."""
