"""Files of the media library, as the `media` values that contents hold."""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote, urljoin

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources import shapes
from proxy.sources.schema import Schema
from proxy.sources.wordpress import acf
from proxy.sources.wordpress.about import REFUSED
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.markup import plain_text, stable_html
from proxy.sources.wordpress.pages import MEDIA_ROUTE

# WordPress puts the file itself at the start of its description.
_FILE_PARAGRAPH = re.compile(r'\A<p class="attachment">.*?</p>\n?', re.DOTALL)


async def read_files(api: Api, schema: Schema, numbers: Iterable[int]) -> dict[int, Json]:
    """The rows of those that are visible."""
    try:
        return {int(row["id"]): row for row in await api.rows_by_id(MEDIA_ROUTE, (), numbers)}
    except UpstreamError as error:
        if error.vendor_status in REFUSED:
            schema.report_unknown("the closed media route")
        raise


def media_value(row: Json | None, origin: str) -> Json | None:
    # A file that has lost its path has `false` for an address.
    if not (row and (url := _address(row, origin))):
        return None
    details = shapes.record_of(row.get("media_details"))
    others = {
        "id": row["id"],
        "title": plain_text(_rendered(row.get("title"))),
        "caption": _rendered(row.get("caption")),
        "description": _FILE_PARAGRAPH.sub("", stable_html(_rendered(row.get("description")))),
        "filesize": details.get("filesize"),
        "sizes": {
            name: {"url": address} | {key: size.get(key) for key in ("width", "height")}
            for name, size in shapes.record_of(details.get("sizes")).items()
            if (address := _address(size, origin))
        },
        "meta": row.get("meta") or None,
        "acf": acf.formatted(row.get("acf"), (), None) or None,
    }
    return shapes.media(
        unquote(re.split("[?#]", url)[0].rpartition("/")[2]),
        url,
        mime_type=row.get("mime_type"),
        width=details.get("width"),
        height=details.get("height"),
        alt=row.get("alt_text"),
        others={key: value for key, value in others.items() if value is not None},
    )


def _address(file: Any, origin: str) -> str | None:
    url = shapes.record_of(file).get("source_url")
    if not (url and isinstance(url, str)):
        return None
    try:
        return urljoin(f"{origin}/", url)
    except ValueError:
        return url


def _rendered(value: Any) -> str:
    return str((value.get("rendered") if isinstance(value, dict) else value) or "")
