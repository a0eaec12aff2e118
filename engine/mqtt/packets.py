"""The little of MQTT 3.1.1's framing that carrying messages takes."""

from collections.abc import Iterator

PUBLISH = 0x30
PUBACK = 0x40
DISCONNECT = 0xE0
PINGRESP = 0xD0
RETAINED = 0x01


def packet(kind: int, body: bytes) -> bytes:
    header, left = [kind], len(body)
    while left >= 128:
        header.append(128 | left & 127)
        left >>= 7
    header.append(left)
    return bytes(header) + body


def text(words: str) -> bytes:
    encoded = words.encode()
    return len(encoded).to_bytes(2) + encoded


def publish(topic: str, payload: bytes, packet_id: int | None, retain: bool = False) -> bytes:
    """At QoS 1, or with no id at QoS 0."""
    if packet_id is None:
        return packet(PUBLISH | retain, text(topic) + payload)
    return packet(PUBLISH | 2 | retain, text(topic) + packet_id.to_bytes(2) + payload)


def message_in(body: bytes) -> tuple[str, bytes]:
    """The topic and payload of a PUBLISH at QoS 0."""
    start = 2 + int.from_bytes(body[:2])
    return body[2:start].decode(), body[start:]


def take_whole(received: bytearray) -> Iterator[tuple[int, bytes]]:
    """Remove each whole packet from the front, and give its first byte and its body."""
    while len(received) >= 2:
        body_bytes, start = received[1] & 127, 2
        while received[start - 1] >= 128:
            if start == 5:
                raise ValueError("a packet's length has more than four bytes")
            if start == len(received):
                return
            body_bytes |= (received[start] & 127) << 7 * (start - 1)
            start += 1
        if (end := start + body_bytes) > len(received):
            return
        kind, body = received[0], bytes(received[start:end])
        del received[:end]
        yield kind, body
