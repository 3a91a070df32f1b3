"""`~/get_state`, which Nav2's `waitUntilNav2Active` asks of its localiser until it is active."""

import time
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

# Seconds that a reply is held back. DDS drops one for a client that it has yet to discover, as at
# a launch, and Nav2's commander would wait for that reply for ever.
_DISCOVERY = 1.5


class StateService:
    def __init__(self, node: Node, is_active: Callable[[], bool]) -> None:
        self._node, self._is_active = node, is_active
        self._waiting: list[tuple[float, Any]] = []
        group = ReentrantCallbackGroup()
        node.create_service(GetState, "~/get_state", self._answer, callback_group=group)

    def release(self, at_once: bool = False) -> None:
        """Call this often, on the executor's thread."""
        while self._waiting and (at_once or self._waiting[0][0] < time.monotonic()):
            self._waiting.pop(0)[1].set_result(None)

    async def _answer(self, _request: Any, response: Any) -> Any:
        due: Any = Future(executor=self._node.executor)
        self._waiting.append((time.monotonic() + _DISCOVERY, due))
        await due
        response.current_state = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        if self._is_active():
            response.current_state = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
        return response
