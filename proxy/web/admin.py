"""The routes behind the admin token."""

import asyncio
from collections.abc import Sequence
from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from proxy.answers.warming import Outcome
from proxy.core.content import Json
from proxy.core.errors import InvalidRequest
from proxy.query.parsing import parse_query
from proxy.service import advice, explorer, refetching, staleness
from proxy.service.calls import calls_over_time
from proxy.service.proxy import Proxy
from proxy.service.shared_states import names_anywhere
from proxy.store.log_entries import Reason
from proxy.sync.hints import read_purge, record
from proxy.sync.source import Source
from proxy.web.access import require_sources
from proxy.web.replies import json_reply, read_body
from proxy.web.subjects import read_subject


class Order(BaseModel):
    # A misspelt key must not turn a small purge into a whole one.
    model_config = ConfigDict(extra="forbid", strict=True)


class WarmOrder(Order):
    sources: list[str] | None = None
    queries: list[str] | None = Field(None, max_length=1000)


class PurgeOrder(Order):
    source: str | None = None
    contentType: str | None = Field(None, min_length=1, max_length=200)
    ids: list[str] | None = Field(None, max_length=1000)
    wait: bool = False


class SubjectOrder(Order):
    # In the body, since a pasted URL may hold a token.
    subject: str = Field(pattern=r"\S", max_length=32 * 1024)


M = TypeVar("M", bound=Order)


async def warm(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    order = await read_order(proxy, request, WarmOrder)
    require_sources(proxy.sources, "sources", order.sources or ())
    for query in order.queries or ():
        parse_query(query.removeprefix("?"))
    return json_reply(_report(await proxy.warmer.warm(order.sources, order.queries)))


async def purge(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    order = await read_order(proxy, request, PurgeOrder)
    sources = _chosen(proxy, order.source)
    changes = read_purge(sources, order.contentType, order.ids)
    await record(changes, Reason.PURGE)
    purged = [source for source, change in changes.items() if change]
    reply: Json = {"purged": [source.name for source in purged]}
    if order.wait:
        in_use = [await names_anywhere(source) for source in purged]
        outcomes = await asyncio.gather(*map(proxy.warmer.reload, purged, in_use))
        reply |= _report([each for of_source in outcomes for each in of_source])
    return json_reply(reply)


async def calls(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    return json_reply(await calls_over_time(_chosen(proxy, request.query.get("source"))))


async def types(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    return json_reply(await explorer.describe_sources(proxy.sources.values()))


async def fields(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    for name in ("source", "contentType"):
        if not request.query.get(name):
            raise InvalidRequest(name, f"Give {name}, as /admin/types lists it")
    [source] = _chosen(proxy, request.query["source"])
    return json_reply(await explorer.describe_fields(source, request.query["contentType"]))


async def explain(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    order = await read_order(proxy, request, SubjectOrder)
    return json_reply(await staleness.explain(proxy, await read_subject(proxy, order.subject)))


async def refetch(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    order = await read_order(proxy, request, SubjectOrder)
    return json_reply(await refetching.refetch(proxy, await read_subject(proxy, order.subject)))


ROUTES = {
    "/admin/warm": ("POST", warm),
    "/admin/purge": ("POST", purge),
    "/admin/calls": ("GET", calls),
    "/admin/types": ("GET", types),
    "/admin/fields": ("GET", fields),
    "/admin/explain": ("POST", explain),
    "/admin/refetch": ("POST", refetch),
}


async def read_order(proxy: Proxy, request: web.BaseRequest, shape: type[M]) -> M:
    body = await read_body(request, proxy.settings.limits.webhook_bytes)
    try:
        return shape.model_validate_json(body.strip() or b"{}")
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(map(str, problem["loc"])) or "body"
        keys = ", ".join(shape.model_fields)
        raise InvalidRequest(
            field, f"{field}: {problem['msg']}. Send a JSON object with {keys}"
        ) from None


def _chosen(proxy: Proxy, name: str | None) -> list[Source]:
    names = list(proxy.sources) if name is None else [name]
    require_sources(proxy.sources, "source", names)
    return [proxy.sources[each] for each in names]


def _report(outcomes: Sequence[Outcome]) -> Json:
    return {
        "warmed": [each.what for each in outcomes if not each.error],
        "failed": [advice.describe_failure(e.what, e.source, e.error) for e in outcomes if e.error],
        "contents": sum(each.contents for each in outcomes),
        "fromCms": [each.what for each in outcomes if each.origin == "cms"],
        "fromRedis": [each.what for each in outcomes if each.origin == "redis"],
    }
