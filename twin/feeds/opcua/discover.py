"""What an OPC UA server offers, compared with a plant's tag map."""

import asyncio
import time
from collections.abc import Sequence

from asyncua import ua

from twin.core.errors import InputError
from twin.feeds.decoder import Decoder
from twin.feeds.mqtt.draft import draft as draft_for_broker
from twin.feeds.opcua.nodes import AddressSpace, Variable, in_requests
from twin.feeds.opcua.session import UaEndpoint
from twin.feeds.opcua.values import tag_value
from twin.feeds.survey import MAX_LISTED, HeardTag, SurveyResults, heard_tag
from twin.feeds.topics import covers
from twin.model.plant import Plant
from twin.model.settings.opcua import OpcuaSettings
from twin.model.signals import silent_tags


def discover(
    url: str, plant: Plant | None, settings: OpcuaSettings, paths: Sequence[str]
) -> SurveyResults:
    """Read each variable once. ``paths`` are filters as for topics, and spare mapped names."""
    endpoint = UaEndpoint(url, settings)
    try:
        return asyncio.run(_survey(endpoint, plant, paths))
    except Exception as error:  # The library raises many kinds.
        raise InputError(endpoint.explain(error)) from None


def draft(names: list[HeardTag], plant: Plant | None) -> str:
    """As for a broker, but with no topics to subscribe to."""
    if plant and not plant.tags:  # Standard names are followed only until there are tags.
        names = [heard | {"status": "unmapped"} for heard in names]
    return draft_for_broker(names, plant, has_topics=False)


async def _survey(endpoint: UaEndpoint, plant: Plant | None, paths: Sequence[str]) -> SurveyResults:
    async with endpoint.session() as client:
        space = AddressSpace(await client.get_namespace_array())
        await space.browse(client)
        nodes, problems = space.resolve(plant) if plant else ({}, {})
        mapped = set(nodes.values())
        others = [
            variable
            for variable in space.variables
            if variable.node_id not in mapped and any(covers(p, variable.path) for p in paths)
        ]
        listed = [(name, Variable(node_id, name)) for name, node_id in nodes.items()]
        listed += [(space.key_of(variable), variable) for variable in others[:MAX_LISTED]]
        values: list[ua.DataValue] = []
        for part in in_requests([variable.node_id for _, variable in listed]):
            values += await client.uaclient.read_attributes(part, ua.AttributeIds.Value)

    decoder, now_ts, names = Decoder(plant) if plant else None, time.time(), []
    flags = {tag.quality for tag in plant.mapped_tags.values()} if plant else set()
    pairs = sorted(zip(listed, values, strict=True), key=lambda pair: pair[0][0] not in flags)
    for (name, variable), data in pairs:
        own, status = decoder if name in nodes else None, data.StatusCode or ua.StatusCode()
        if own and status.name in ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid"):
            problems[name] = f"the server answers {status.name}"
            continue
        sample = tag_value(name, data, now_ts, own.tags.signal_of("", name) if own else None)
        node_id = space.id_of(variable)
        notes = [status.name] * (not status.is_good()) + [node_id] * (node_id != name)
        names.append(heard_tag(name, node_id, sample, notes, own, now_ts))
    return {
        "broker": endpoint.url,
        "messages": len(names),
        "names": sorted(names, key=lambda heard: heard["name"]),
        "silent": silent_tags(plant, decoder.heard) if plant and decoder else [],
        "unreadable": dict(sorted(problems.items())),
        "cut_short": bool(space.gap or others[MAX_LISTED:]),
    }
