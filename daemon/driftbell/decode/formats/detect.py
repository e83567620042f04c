"""Which format a payload is in, told message by message."""

import re

import msgspec

from driftbell.decode.fields.collector import PADDING, Collector
from driftbell.decode.fields.field_plan import Source
from driftbell.decode.fields.paths import NO_TAGS
from driftbell.decode.formats.binary_json import guess_binary_json, parse_cbor, parse_msgpack
from driftbell.decode.formats.compressed import unpack
from driftbell.decode.formats.delimited import MOST_ROWS, parse_rows
from driftbell.decode.formats.influx import looks_like_influx, read_influx
from driftbell.decode.formats.json_tree import read_nested, read_object
from driftbell.decode.formats.lenient_json import decode_json, parse_leniently
from driftbell.decode.formats.senml import looks_like_senml, read_senml
from driftbell.decode.formats.sparkplug.metrics import read_sparkplug
from driftbell.decode.formats.wrapped_text import unwrap_text
from driftbell.decode.results import Reason, Refusal

_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_MOST_PACKINGS = 3
_BINARY_FORMATS = {"cbor": parse_cbor, "msgpack": parse_msgpack}
_SIGNATURES = (
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (b"PK\x03\x04", "ZIP"),
    (b"\xff\xd8\xff", "a JPEG image"),
    (b"\x89PNG", "a PNG image"),
    (b"\xff\xfe", "UTF-16 text"),
    (b"\xfe\xff", "UTF-16 text"),
)


def read_payload(collector: Collector, source: Source, payload: bytes, packings: int = 0) -> None:
    """Raises `Refusal` if the payload as a whole cannot be read."""
    wanted = source.dialect.format
    if wanted == "auto" or wanted == "json":
        try:
            document = decode_json(payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            pass
        else:
            if type(document) is dict:
                read_object(collector, source.root, document, None, NO_TAGS, 1)
                return
            settings = source.root.settings
            # A bare 1.250 is not JSON's 1.25 where the decimal mark is a comma, nor 10 ten in hex.
            if not (
                settings
                and (type(document) is float or type(document) is int)
                and (settings.radix or (settings.decimal == "," and type(document) is float))
            ):
                _read_document(collector, source, document)
                return
    elif wanted == "sparkplug":
        read_sparkplug(collector, source, payload)
        return
    text = None if wanted in _BINARY_FORMATS and payload else _as_text(payload)
    if text is None:
        _read_binary(collector, source, payload, packings)
    elif not text:
        detail = "the payload is empty: a device has gone away, or a retained message was cleared"
        raise Refusal(Reason.EMPTY, detail)
    elif wanted == "auto" and text.isalnum():
        collector.add(source.root, text, None, "")
    elif wanted in ("json", "senml") or (wanted == "auto" and text[0] in '{["'):
        _read_document(collector, source, parse_leniently(text))
    elif wanted == "influx" or (wanted == "auto" and looks_like_influx(text)):
        read_influx(collector, source, text)
    elif wanted == "delimited":
        rows = parse_rows(text, collector.received, is_sure=True)
        if rows is None:
            detail = f"the payload has over {MOST_ROWS} rows, or some do not fit its header"
            raise Refusal(Reason.MALFORMED, detail)
        _read_document(collector, source, rows)
    else:
        _read_document(collector, source, text.removeprefix('"').removesuffix('"'))


def _read_binary(collector: Collector, source: Source, payload: bytes, packings: int) -> None:
    wanted, capacity = source.dialect.format, collector.capacity
    if (unpacked := unpack(payload, capacity.payload_bytes)) is not None:
        if packings == _MOST_PACKINGS:
            raise Refusal(Reason.TOO_DEEP, f"the payload is packed over {_MOST_PACKINGS} times")
        if collector.fields is None and len(unpacked) > capacity.fields:
            collector.fields = set()
        read_payload(collector, source, unpacked, packings + 1)
    elif wanted in _BINARY_FORMATS:
        _read_document(collector, source, _BINARY_FORMATS[wanted](payload))
    elif wanted in ("auto", "senml") and (document := guess_binary_json(payload)):
        _read_document(collector, source, document)
    else:
        named = next((name for mark, name in _SIGNATURES if payload.startswith(mark)), None)
        what = named or "such as Protobuf; for CBOR or MessagePack without names, set format"
        what = what if payload.strip(b"\0") else "nothing but zero bytes"
        raise Refusal(Reason.BINARY, f"the payload is binary ({what}), and is not decoded")


def _read_document(collector: Collector, source: Source, document: object) -> None:
    wanted = source.dialect.format
    if type(document) is float and wanted != "senml":
        collector.add(source.root, document, None, "")
        return
    if type(document) is str and source.root.may_wrap:
        document = unwrap_text(document, source.root, collector.received) or document
    if wanted == "senml" or (
        wanted != "json" and isinstance(document, list) and looks_like_senml(document)
    ):
        read_senml(collector, source, document)
    elif isinstance(document, dict | list):
        read_nested(collector, source.root, document, None, NO_TAGS, 1)
    else:
        collector.add(source.root, document, None, "")


def _as_text(payload: bytes) -> str | None:
    if payload.isalnum():
        return payload.decode()
    trimmed = payload.strip(b" \t\r\n").rstrip(b" \t\r\n\0")
    if payload and not payload.strip(b"\0"):
        return None
    if not _CONTROL.search(trimmed):
        try:
            return trimmed.decode().strip(PADDING)
        except UnicodeDecodeError:
            # Old firmware writes the degree sign of a unit in Latin-1. Noise has no such sense.
            mostly_ascii = 4 * sum(byte > 127 for byte in trimmed[:256]) <= len(trimmed[:256])
            if mostly_ascii and trimmed[:1] in b"{[+-0123456789":
                return trimmed.decode("latin-1")
    return None
