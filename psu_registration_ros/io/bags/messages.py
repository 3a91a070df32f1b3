"""The few standard messages that are read from bags, whatever definitions a bag has or lacks."""

import functools
from typing import Any, NamedTuple

import zstandard
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ...settings.errors import InputError
from ..livox import as_pointcloud2, is_livox

CLOUD = "sensor_msgs/msg/PointCloud2"
TF = "tf2_msgs/msg/TFMessage"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Message(NamedTuple):
    topic: str
    kind: str
    encoding: str
    """ "cdr" or "ros1"."""
    data: bytes
    received: int
    """Nanoseconds, on the recorder's clock."""

    @classmethod
    def of_mcap(cls, schema: Any, channel: Any, message: Any) -> "Message":
        kind = full_name(schema.name) if schema else ""
        return cls(channel.topic, kind, channel.message_encoding, message.data, message.log_time)


def full_name(kind: str) -> str:
    """A ROS 1 type name in ROS 2's form."""
    return kind if "/msg/" in kind else kind.replace("/", "/msg/", 1)


@functools.cache
def typestore(encoding: str) -> Any:
    if encoding != "ros1":
        return get_typestore(Stores.ROS2_HUMBLE)
    store = get_typestore(Stores.ROS1_NOETIC)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def deserialise(data: bytes, kind: str, encoding: str) -> Any:
    store = typestore(encoding)
    try:
        # Only metadata.yaml says whether messages are compressed, and it may be missing.
        if encoding == "cdr" and bytes(data[:4]) == _ZSTD_MAGIC:
            data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
        if is_livox(kind):
            return as_pointcloud2(data, encoding)
        return (store.deserialize_ros1 if encoding == "ros1" else store.deserialize_cdr)(data, kind)
    except InputError:
        raise
    except Exception as error:  # The generated parsers fail in many ways on damaged bytes.
        raise InputError(f"a damaged {kind.rsplit('/', 1)[-1]} message ({error})") from error
