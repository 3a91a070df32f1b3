"""Whether this package's nodes are ready for scans, as another process can tell."""

import itertools
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rclpy.node import Node

STARTING = "starting"
"""The state of a node that is still compiling its kernels."""
_PEERS = "scan_peers"
# A node may have any name, so it is known by a display that it has from its start on.
_OWN_TOPICS = {"odometry": "matches", "mapping": "loops"}
_MARKER, _DIAGNOSTICS = "visualization_msgs/msg/Marker", "diagnostic_msgs/msg/DiagnosticArray"


def peers(endpoints: list[Any]) -> Any:
    """For a node's diagnostics: those that it has discovered at the other end of `~/scan`."""
    return KeyValue(key=_PEERS, value=" ".join(sorted(_names_of(endpoints))))


def own_nodes(node: Node, topics: dict[str, list[str]], kind: str) -> set[str]:
    """The full names of this package's "odometry" or "mapping" nodes. `topics` has their types."""
    names = {_full_name(*pair) for pair in node.get_node_names_and_namespaces()}
    return {name for name in names if _MARKER in topics.get(f"{name}/{_OWN_TOPICS[kind]}", ())}


def is_own_topic(topic: str, topics: dict[str, list[str]]) -> bool:
    """Whether it is private to one of this package's nodes, or was so in a bag of our outputs."""
    owner = topic.rpartition("/")[0]
    return any(
        owner.endswith(f"/{kind}_node") or _MARKER in topics.get(f"{owner}/{display}", ())
        for kind, display in _OWN_TOPICS.items()
    )


class NodeStates(NamedTuple):
    starting: list[str]
    """The nodes that are still compiling their kernels, wherever they will listen."""
    present: set[str]
    """Which of "odometry" and "mapping" subscribe to our topics."""
    listening: set[str]
    """Which of them a scan would reach."""


class Readiness:
    """A node is ready once its diagnostics say so. They also show that it has discovered us."""

    def __init__(self, node: Node, cloud_topic: str, odom_topic: str) -> None:
        self._node, self._inputs = node, {"odometry": cloud_topic, "mapping": odom_topic}
        self._subscriptions: dict[str, Any] = {}
        self._ready: dict[str, list[str]] = {}  # With each node's peers.

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def node_states(self) -> NodeStates:
        node, starting, ours = self._node, [], {}
        topics = dict(node.get_topic_names_and_types())
        self._follow_diagnostics(topics)
        for kind in _OWN_TOPICS:
            of_kind = own_nodes(node, topics, kind)
            starting += sorted(of_kind - self._ready.keys())
            subscribers = _names_of(node.get_subscriptions_info_by_topic(self._inputs[kind]))
            ours[kind] = of_kind & subscribers & self._ready.keys()
        present = set(filter(ours.get, ours))
        pairs = itertools.product(ours["odometry"], ours["mapping"])
        linked = any(a in self._ready[b] and b in self._ready[a] for a, b in pairs)
        return NodeStates(starting, present, present if linked else present - {"mapping"})

    def _follow_diagnostics(self, topics: dict[str, list[str]]) -> None:
        """A robot in a namespace often has them on a topic of its own."""
        for topic, kinds in topics.items():
            if _DIAGNOSTICS in kinds and topic not in self._subscriptions:
                self._subscriptions[topic] = self._node.create_subscription(
                    DiagnosticArray, topic, self._hear, 100
                )

    def _hear(self, message: Any) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            if _PEERS in values and values.get("state") != STARTING:
                self._ready["/" + status.name.partition(":")[0]] = values[_PEERS].split()


def _names_of(endpoints: list[Any]) -> set[str]:
    return {_full_name(each.node_name, each.node_namespace) for each in endpoints}


def _full_name(name: str, namespace: str) -> str:
    return f"{namespace.rstrip('/')}/{name}"
