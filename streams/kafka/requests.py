"""The two requests of Kafka's protocol that we need and aiokafka lacks."""

from typing import Any

from .internals import Array, Boolean, Int8, Int16, Int32, Int64, Request, RequestStruct, Response, Schema, String

_TEXT = String("utf-8")
_TOPIC, _SET = 2, 0


class _EpochEnds(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 23, 2
    _PARTITIONS = Array(("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end_offset", Int64))
    SCHEMA = Schema(("throttle_time_ms", Int32), ("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS))))


class _AskEpochEnds(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 23, 2, _EpochEnds
    _PARTITIONS = Array(("partition", Int32), ("current_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS))))


class EpochEndRequest(Request[_AskEpochEnds]):  # type: ignore[misc]
    """OffsetForLeaderEpoch: where a leader epoch ends in the log that a partition has now."""

    API_KEY = 23

    def __init__(self, topic: str, partition: int, epoch: int) -> None:
        self._topics = [(topic, [(partition, -1, epoch)])]

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics)


class _Altered(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 44, 0
    _RESOURCES = Array(("error_code", Int16), ("error_message", _TEXT), ("kind", Int8), ("name", _TEXT))
    SCHEMA = Schema(("throttle_time_ms", Int32), ("resources", _RESOURCES))


class _Alter(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 44, 0, _Altered
    _SETTINGS = Array(("name", _TEXT), ("operation", Int8), ("value", _TEXT))
    _RESOURCES = Array(("kind", Int8), ("name", _TEXT), ("settings", _SETTINGS))
    SCHEMA = Schema(("resources", _RESOURCES), ("validate_only", Boolean))


class SetSettingsRequest(Request[_Alter]):  # type: ignore[misc]
    """IncrementalAlterConfigs. Unlike aiokafka's AlterConfigs, it leaves the topic's other settings as they are."""

    API_KEY = 44

    def __init__(self, topic: str, settings: dict[str, str]) -> None:
        self._resources = [(_TOPIC, topic, [(name, _SET, value) for name, value in settings.items()])]

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._resources, False)
