"""Our ids: a source's prefix, then the vendor's id with unsafe bytes written `~XX`."""

import re

_UNSAFE = re.compile(r"[^A-Za-z0-9_.:-]")
_ESCAPE = re.compile(rb"~([0-9A-F]{2})")
_NUMBER = re.compile(r"0|[1-9][0-9]{0,19}")


def encode_id(prefix: str, vendor_id: str) -> str:
    return prefix + _UNSAFE.sub(_escape, vendor_id)


def decode_id(prefix: str, content_id: str) -> str | None:
    """The vendor's id, or None if `encode_id` could not have given `content_id`."""
    escaped = content_id.removeprefix(prefix).encode(errors="replace")
    raw = _ESCAPE.sub(lambda match: bytes([int(match[1], 16)]), escaped)
    vendor_id = raw.decode(errors="replace")
    return vendor_id if vendor_id and encode_id(prefix, vendor_id) == content_id else None


def sortable_id(content_id: str) -> str:
    """Text that orders as ids do: `article:9` before `article:10`."""
    head, colon, tail = content_id.rpartition(":")
    return f"{head}{colon}\x01{tail:0>20}" if _NUMBER.fullmatch(tail) else content_id


def _escape(match: re.Match[str]) -> str:
    return "".join(f"~{byte:02X}" for byte in match[0].encode())
