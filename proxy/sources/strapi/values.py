"""Whether a value has the shape that its attribute promises. A site's code can give it any."""

import re
from typing import Any

from proxy.core.content import as_list
from proxy.core.dates import normalise_instant
from proxy.sources import shapes
from proxy.sources.strapi.model import Attribute

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
_HAS_ZONE = re.compile(r":\d\d(\.\d+)?(Z|[+-]\d\d[:\d]*)$")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_KEY_OF_A_RECORD = {"relation": "documentId", "media": "url", "dynamiczone": "__component"}


def has_records(attribute: Attribute) -> bool:
    return attribute["type"] in (*_KEY_OF_A_RECORD, "component")


def fits(attribute: Attribute, value: Any) -> bool:
    if value is None or attribute["kind"] == "json":
        return True
    if has_records(attribute):
        key = _KEY_OF_A_RECORD.get(attribute["type"])
        return all(
            isinstance(each, dict) and (key is None or isinstance(each.get(key), str))
            for each in as_list(value)
        )
    match attribute["kind"]:
        case "date-time":
            return is_instant(value)
        case "date":
            return isinstance(value, str) and bool(_DAY.fullmatch(value))
        case "number" | "boolean" as kind:
            return shapes.kind_of(value) == kind
    return isinstance(value, str)


def is_instant(value: Any) -> bool:
    return bool(isinstance(value, str) and _RFC_3339.fullmatch(value) and normalise_instant(value))


def in_rfc_3339(value: Any) -> Any:
    """The same instant. Anything that does not name one exactly is left as it is."""
    if isinstance(value, str) and not _RFC_3339.fullmatch(value) and _HAS_ZONE.search(value):
        return normalise_instant(value) or value
    return value
