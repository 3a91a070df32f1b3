"""The settings as ROS parameters."""

from typing import Any, Generic

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name

from ...settings import Setting, declared
from ...settings.declaration import SettingsTable, Table, unknown_name
from ...settings.errors import SettingError
from ...settings.files import combined, read_config


def _descriptor(setting: Setting) -> Any:
    descriptor = ParameterDescriptor(
        description=setting.description,
        additional_constraints=setting.allowed,
        read_only=not setting.live,
        dynamic_typing=True,  # So that T_r:=1 works like 1.0. The type is checked here instead.
    )
    if setting.limits and isinstance(setting.default, int):
        low, high = map(int, setting.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif setting.limits:
        lowest, highest = map(float, setting.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=lowest, to_value=highest)]
    return descriptor


def topic_in(settings: SettingsTable, name: str) -> str:
    """The setting of this name, which must be a topic's."""
    try:
        validate_topic_name(topic := getattr(settings, name))
    except InvalidTopicNameException as error:
        raise SettingError(f"{name}: {' '.join(str(error).split())}") from error
    return str(topic)


class Parameters(Generic[Table]):
    """Declares the parameters. `settings` always holds their present values."""

    def __init__(self, node: Node, table: type[Table]) -> None:
        known = declared(table)
        # rclpy has no public list of the overrides, and a misspelt one would pass unnoticed.
        given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        for name in sorted(given.keys() - known.keys()):
            if not node.has_parameter(name) and not name.startswith("qos_overrides."):
                node.get_logger().warning(f"ignoring an {unknown_name(name, known)}")

        file = ""
        if "config_file" in known:
            file = known["config_file"].checked("config_file", given.get("config_file", ""))
        values = read_config(file, node.get_fully_qualified_name()) if file else {}
        if values.get("use_sim_time") is True and "use_sim_time" not in given:
            node.set_parameters([Parameter("use_sim_time", value=True)])
        self.settings = combined(table, file, values, given)

        for name, setting in known.items():
            value = getattr(self.settings, name)
            value = list(value) if isinstance(value, tuple) else value
            node.declare_parameter(name, value, _descriptor(setting), ignore_override=True)
        node.add_on_set_parameters_callback(self._change)

    def _change(self, parameters: list[Any]) -> Any:
        known = declared(type(self.settings))
        try:
            changes = {
                p.name: known[p.name].checked(p.name, p.value)
                for p in parameters
                if p.name in known
            }
            self.settings = self.settings.replace(**changes)
        except SettingError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
