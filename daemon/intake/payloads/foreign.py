"""Naming the formats that Trigg does not read, so that a refusal says what arrived."""

import re

from trigg.daemon.intake.faults import Unreadable

_ADVICE = "Trigg reads JSON, bare values, InfluxDB line protocol and SenML JSON, in UTF-8"
_BINARY = (
    (rb"\x1f\x8b", "compressed with gzip"),
    (rb"\x78[\x01\x9c\xda]", "compressed with zlib"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard"),
    (rb"PK\x03\x04", "a zip archive"),
    (rb"\x89PNG|\xff\xd8\xff", "an image"),
    (rb"Obj\x01|\xc3\x01", "Avro"),
    (rb"\xff\xfe|\xfe\xff|[ -~]\0[ -~]\0|\0[ -~]\0[ -~]", "UTF-16 text"),
    (rb"\xd9\xd9\xf7|[\xa1-\xb7\xbf][\x61-\x78]", "CBOR"),
    (rb"[\x81-\x97\x9f][\xa1-\xb7][\x00-\x08\x20-\x25]", "SenML in CBOR"),
    (rb"[\x91-\x9f]?[\x81-\x8f][\xa1-\xbf\xd9]", "MessagePack"),
    (rb"[\x08\x09\x0a\x0d\x10\x12]", "binary, perhaps Protocol Buffers"),
    (rb"[ -~]{2}[^\0-\x08]*\Z", "text in another encoding than UTF-8"),
)
_TEXT = (
    (r"<[?!A-Za-z]", "XML"),
    (r"# (?:HELP|TYPE) |[A-Za-z_:][\w:]*\{\w+=\"", "the Prometheus text format"),
    (r"[\w.-]+:-?[\d.]+\|(?:c|g|ms|h|s)\b", "StatsD"),
    (r"[A-Za-z][\w.;=-]* -?[\d.]+ \d{10}\b", "the Graphite format"),
)
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f]")


def payload_text(topic: str, payload: bytes) -> str:
    """The payload as stripped text. Raises Unreadable for binary formats."""
    if topic.startswith("spBv1.0/") and "/STATE/" not in topic:
        raise Unreadable(f"the payload is Sparkplug B. {_ADVICE}")
    try:
        text = payload.decode().removeprefix("\ufeff")
        text = text.removesuffix("\0") if text != "\0" else text  # C programs often send the terminator too
        if not _CONTROL.search(text, 0, 16):
            return text.strip()
    except UnicodeDecodeError:
        pass
    name = next((name for start, name in _BINARY if re.match(start, payload)), "binary")
    raise Unreadable(f"the payload is {name}. {_ADVICE}")


def refuse_known_text(text: str) -> None:
    """Raise Unreadable if the text is in a format known by name."""
    for start, name in _TEXT:
        if re.match(start, text[:500]):
            raise Unreadable(f"the payload is {name}. {_ADVICE}")
