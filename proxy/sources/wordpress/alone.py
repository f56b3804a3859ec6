"""Rows of a list, mended where the rows before them changed how WordPress rendered them."""

from proxy.core.content import Json
from proxy.sources.schema import Schema
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.outline import Outline


async def as_if_alone(api: Api, schema: Schema, outline: Outline, rows: list[Json]) -> list[Json]:
    return rows
