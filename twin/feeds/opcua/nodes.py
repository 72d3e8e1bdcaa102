"""A server's variables, and the one that each name in a plant file stands for."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from asyncua import Client, ua

from twin.core.errors import nearest
from twin.feeds.tag_values import fold_name
from twin.model.plant import Plant
from twin.model.signals import signals_of, silent_tags

MAX_NODES = 100_000
"""The most nodes that are browsed."""
_AT_ONCE = 50  # Nodes in one request. A small PLC refuses many more.
_NODE_ID = re.compile(r"(?:nsu=([^;]+);)?((?:ns=\d+;)?[isgb]=.+)", re.DOTALL)
_Item = TypeVar("_Item")


class Variable(NamedTuple):
    node_id: ua.NodeId
    path: str
    """The browse names from the Objects folder down, with ``/`` between them."""


class AddressSpace:
    """Finds nodes by their ids and, once it has browsed, by their names."""

    def __init__(self, namespaces: list[str]) -> None:
        self._namespaces = namespaces
        self.variables: list[Variable] = []
        self.gap: str | None = None
        """Why some variables are not listed."""
        self._by_name: dict[str, list[Variable]] = {}

    async def browse(self, client: Client) -> None:
        """List all below the Objects folder, but for the standard's own nodes."""
        objects = ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder))
        waiting, seen = deque([(objects, "")]), set[ua.NodeId]()
        while waiting and len(seen) <= MAX_NODES:
            parents = [waiting.popleft() for _ in range(min(len(waiting), _AT_ONCE))]
            children = await _children(client, [node_id for node_id, _ in parents])
            for (_, above), references in zip(parents, children, strict=True):
                for ref in references:
                    own, name = ref.NodeId, ref.BrowseName
                    node_id = ua.NodeId(own.Identifier, own.NamespaceIndex)
                    is_property = ref.ReferenceTypeId.Identifier == ua.ObjectIds.HasProperty
                    if not own.NamespaceIndex or (is_property and not name.NamespaceIndex):
                        continue
                    variable = Variable(node_id, f"{above}{name.Name}")
                    if ref.NodeClass == ua.NodeClass.Variable:
                        self._add(variable, is_new=node_id not in seen)
                    if node_id not in seen:
                        seen.add(node_id)
                        waiting.append((node_id, f"{variable.path}/"))
        if waiting:
            self.gap = f"the server has over {MAX_NODES:,} nodes, too many to search"

    def find(self, name: str) -> ua.NodeId:
        """Raises ``LookupError`` with the cause."""
        if parts := _NODE_ID.fullmatch(name):
            return self._parse(*parts.groups())
        if self.gap:
            raise LookupError(f"{self.gap}; write its node id")
        fits = self._by_name.get(fold_name(name), [])
        fits = [variable for variable in fits if variable.path == name] or fits
        nodes = {variable.node_id: variable for variable in fits}
        if len(nodes) > 1:
            names = ", ".join(f"{v.path!r} ({self.id_of(v)})" for v in [*nodes.values()][:5])
            raise LookupError(f"it fits {len(nodes)} nodes; write the path or id of one: {names}")
        if not nodes:
            raise KeyError(name)
        return fits[0].node_id

    def resolve(self, plant: Plant) -> tuple[dict[str, ua.NodeId], dict[str, str]]:
        """By name: the nodes that a plant asks for, and why others cannot be followed."""
        nodes, problems, absent = {}, {}, set()
        for name in names_in(plant):
            try:
                nodes[name] = self.find(name)
            except KeyError:
                absent.add(name)
            except LookupError as error:
                problems[name] = str(error)
        flags = [tag.quality for tag in plant.mapped_tags.values() if tag.quality in absent]
        for name in *silent_tags(plant, {*nodes, *problems}), *flags:
            last = name.rpartition("/")[2]
            meant = nearest(last, {v.path.rpartition("/")[2] for v in self.variables[:5000]})
            hint = f"; did you mean {meant!r}?" if meant and meant != last else ""
            problems[name] = f"the server has no such node{hint}"
        return nodes, problems

    def id_of(self, variable: Variable) -> str:
        """In the form that survives a renumbering of the namespaces."""
        text, index = variable.node_id.to_string(), variable.node_id.NamespaceIndex
        if index >= len(self._namespaces) or not self._namespaces[index]:
            return text
        return f"nsu={self._namespaces[index].replace(';', '%3B')};{text.partition(';')[2]}"

    def key_of(self, variable: Variable) -> str:
        """The path, or the id where the path would not lead to this variable alone."""
        try:
            is_plain = self.find(variable.path) == variable.node_id
        except LookupError:
            is_plain = False
        return variable.path if is_plain else self.id_of(variable)

    def _add(self, variable: Variable, is_new: bool) -> None:
        if is_new:
            self.variables.append(variable)
        levels = fold_name(variable.path).split("/")
        names = {"/".join(levels[start:]) for start in range(len(levels))}
        if isinstance(text := variable.node_id.Identifier, str):
            names.add(fold_name(text))
        for name in names:
            self._by_name.setdefault(name, []).append(variable)

    def _parse(self, uri: str | None, text: str) -> ua.NodeId:
        if uri:
            if (uri := uri.replace("%3B", ";")) not in self._namespaces:
                known = ", ".join(map(repr, self._namespaces[1:20]))
                raise LookupError(f"the server has no such namespace; it has {known}")
            text = f"ns={self._namespaces.index(uri)};{text}"
        try:
            node_id = ua.NodeId.from_string(text)
            ua.ua_binary.nodeid_to_binary(node_id)
        except Exception:  # The library raises several kinds.
            raise LookupError(
                "it is not a valid node id, such as ns=2;i=7 or ns=3;s=Rate"
            ) from None
        return node_id


def names_in(plant: Plant) -> list[str]:
    """The tags with their quality flags or, in a plant without tags, the standard names."""
    tags = plant.mapped_tags
    names = [*tags, *(tag.quality for tag in tags.values() if tag.quality)]
    standard = (f"{source}/{each}" for source, own in signals_of(plant).items() for each in own)
    return list(dict.fromkeys(names or standard))


def are_ids(names: Iterable[str]) -> bool:
    return all(map(_NODE_ID.fullmatch, names))


def in_requests(items: Sequence[_Item]) -> Iterator[list[_Item]]:
    return (list(items[start : start + _AT_ONCE]) for start in range(0, len(items), _AT_ONCE))


async def _children(
    client: Client, parents: list[ua.NodeId]
) -> list[list[ua.ReferenceDescription]]:
    asked = [
        ua.BrowseDescription(
            NodeId=parent,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences)),
            IncludeSubtypes=True,
            NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
            ResultMask=ua.UInt32(ua.BrowseResultMask.All),
        )
        for parent in parents
    ]
    results = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=asked))
    children = [list(result.References or ()) for result in results]
    for own, result in zip(children, results, strict=True):
        while result.ContinuationPoint:
            more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            [result] = await client.uaclient.browse_next(more)
            result.StatusCode.check()
            own += result.References or ()
    for index, result in enumerate(results):
        if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints:
            if len(parents) == 1:
                result.StatusCode.check()
            [children[index]] = await _children(client, [parents[index]])
    return children
