"""Cutting a stream of bytes into MQTT 5 packets, in bounded memory."""

import mqtt5

from trigg.daemon.intake.mqtt.link import MAX_PAYLOAD

MAX_PACKET = MAX_PAYLOAD + 2**18  # leaves room for the topic and the properties
_PUBLISH = 3


class PacketReader:
    """Reads packets as their bytes come.

    The broker is not told of a largest packet, since it would then drop larger messages unseen. Their beginning is
    kept instead, for the decoder to refuse and count.
    """

    def __init__(self) -> None:
        self._rest = b""
        self._to_skip = 0
        self._oversized: mqtt5.PublishPacket | None = None

    def feed(self, data: bytes) -> list[mqtt5.Packet]:
        """The packets that these bytes complete. Raises ValueError if the stream is not MQTT 5."""
        packets: list[mqtt5.Packet] = []
        if self._oversized:
            data, self._to_skip = data[self._to_skip :], max(0, self._to_skip - len(data))
            if self._to_skip:
                return packets
            packets.append(self._oversized)
            self._oversized = None
        view, start = memoryview(self._rest + data), 0
        while start < len(view):
            try:
                packet, size = mqtt5.read(view[start:])
            except (KeyboardInterrupt, MemoryError):
                raise
            except BaseException as error:  # IndexError if bytes are lacking, ValueError, or a panic on bad UTF-8
                size = _size(view[start:])
                if len(view) - start < min(size, MAX_PACKET):
                    break
                packet = _salvage(view[start : start + size], error)
                if start + size > len(view):
                    self._oversized, self._to_skip, start = packet, start + size - len(view), len(view)
                    break
            packets.append(packet)
            start += size
        self._rest = bytes(view[start:])
        return packets


def _number(view: memoryview, start: int) -> tuple[int, int]:
    """A variable byte integer, and the position after it."""
    value = 0
    for place in range(4):
        byte = view[start + place]
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value, start + place + 1
    raise ValueError("a length of more than four bytes")


def _size(view: memoryview) -> int:
    """The size of the packet that starts here, or more than there is if even that is not known yet."""
    try:
        return sum(_number(view, 1))
    except IndexError:
        return len(view) + 1


def _salvage(view: memoryview, error: BaseException) -> mqtt5.PublishPacket:
    """A message that is too large, or whose properties the codec refuses. Unacknowledged, it would come for ever."""
    if view[0] >> 4 != _PUBLISH:
        raise ValueError(str(error))
    try:
        _, start = _number(view, 1)
        end = start + 2 + int.from_bytes(view[start : start + 2])
        topic = str(view[start + 2 : end], "utf-8", "replace")
        packet_id = int.from_bytes(view[end : end + 2]) if view[0] & 0b0110 else None
        payload = sum(_number(view, end + 2 if packet_id else end))
    except IndexError:
        raise ValueError(str(error)) from None
    if len(view) >= MAX_PACKET:
        payload = min(payload, len(view) - MAX_PAYLOAD)  # huge properties must not make a cut payload look whole
    return mqtt5.PublishPacket(
        topic,
        bytes(view[payload : payload + MAX_PAYLOAD]),
        qos=mqtt5.QoS.AT_LEAST_ONCE if packet_id else mqtt5.QoS.AT_MOST_ONCE,
        retain=bool(view[0] & 0b0001),
        packet_id=packet_id,
        duplicate=bool(view[0] & 0b1000),
    )
