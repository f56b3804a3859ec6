"""Reading a client's path and query into the one form that is checked, cached and sent."""

import re

from proxy.core.errors import Forbidden, InvalidRequest
from proxy.core.native import Parameters
from proxy.query.parsing import decode

# PHP and Node drop parameters past the thousandth, and the rules may add some.
MAX_PARAMETERS = 900
CACHE_BUSTER = "_"

# Each means something to some server on the way, and could lead it to another path.
_UNSAFE_SEGMENT = re.compile(r"[.\s]*|.*[/\\%;?#\x00-\x1f\x7f].*", re.DOTALL)


def read_path(raw_path: str) -> tuple[str, ...]:
    inner = raw_path.removeprefix("/").removesuffix("/")
    segments = tuple(decode("path", each) for each in inner.split("/")) if inner else ()
    if any(map(_UNSAFE_SEGMENT.fullmatch, segments)):
        raise Forbidden(
            "No route allows a path with an empty part, a part of only dots, or an encoded "
            "/ \\ % ; ? or #, whatever native_routes says"
        )
    return segments


def read_query(raw_query: str) -> Parameters:
    """The order is kept, since it can change a vendor's answer."""
    pairs = [each.replace("+", " ").partition("=") for each in raw_query.split("&") if each]
    if len(pairs) > MAX_PARAMETERS:
        raise InvalidRequest("query", f"The query has over {MAX_PARAMETERS} parameters")
    return tuple(
        (decode("query", name), decode("query", value) if has_value else None)
        for name, has_value, value in pairs
        if (name, has_value) != (CACHE_BUSTER, "=")
    )
