"""`cms-proxy check`: try Redis and each source, and say how to mend what fails."""

import asyncio
import logging

import click

from proxy.cache.source_cache import SourceCache
from proxy.config.settings import Settings
from proxy.core.errors import UpstreamBusy, UpstreamError, UpstreamTimeout
from proxy.service.project import content_types, languages
from proxy.service.proxy import Proxy

_COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red"}


async def check_all(settings: Settings) -> bool:
    logging.disable()
    _say("ok", "The config is valid")
    async with Proxy(settings) as proxy:
        passed = _report_redis(proxy)
        sources = list(proxy.sources.values())
        for source, error in zip(sources, await asyncio.gather(*map(_try, sources)), strict=True):
            passed &= _report_source(settings, source, error)
        for warning in proxy.language_warnings():
            _say("warn", warning)
    return passed


async def _try(source: SourceCache) -> UpstreamError | None:
    try:
        await source.schemas.rediscover()
    except UpstreamError as error:
        return error
    return None


def _report_redis(proxy: Proxy) -> bool:
    problem = next((s.link.problem for s in proxy.sources.values() if s.link.problem), None)
    if proxy.settings.cache.redis_url is None:
        _say("ok", "Redis: none is configured, so one process uses the embedded store")
    elif problem:
        _say(
            "FAIL",
            f"Redis: {problem}",
            "mend: start Redis, or correct the address or password in cache.redis_url",
        )
    else:
        _say("ok", "Redis answers")
    return problem is None


def _report_source(settings: Settings, source: SourceCache, error: UpstreamError | None) -> bool:
    title = f"{source.name} ({source.settings.kind})"
    if error:
        _say("FAIL", f"{title} {error.reason}", f"mend: {_mend(source, error)}")
        return False
    types = [model["name"] for model in content_types(source) if model.get("type") != "enum"]
    unknown = [name for name in source.settings.types or () if name not in types]
    _say(
        "ok",
        f"{title} is reachable and authorised",
        f"types: {', '.join(types) or 'none listed by the vendor'}",
        f"languages: {', '.join(languages(source))}",
        f"webhook: {_webhook(settings, source)}",
    )
    if unknown:
        _say(
            "FAIL",
            f"{title} has no type {', '.join(unknown)}",
            f"mend: correct sources.{source.name}.types",
        )
    return not unknown


def _mend(source: SourceCache, error: UpstreamError) -> str:
    key, settings = f"sources.{source.name}", source.settings
    own_keys = [name for name, field in type(settings).model_fields.items() if field.is_required()]
    identifying = "".join(
        f" and {key}.{name}" for name in own_keys if name not in ("name", "kind", "base_url")
    )
    if error.vendor_status in (401, 403):
        return f"check {key}.token{identifying}; the key may have expired or lack read rights"
    if isinstance(error, UpstreamBusy):
        return f"wait and try again, or lower {key}.rate_limit"
    if isinstance(error, UpstreamTimeout):
        return f"check that this host can reach {settings.origin}, or raise {key}.timeout"
    if (error.vendor_status or 0) >= 500:
        return "the vendor is failing; try again later"
    return f"check {key}.base_url ({settings.origin}){identifying}, and that this host can reach it"


def _webhook(settings: Settings, source: SourceCache) -> str:
    if source.settings.webhook_secret is None:
        return (
            f"off, so edits show after {source.ttl:g} s; set sources.{source.name}.webhook_secret"
        )
    base = settings.server.public_url.rstrip("/") or "https://<this proxy's public host>"
    return f"{base}/webhooks/{source.name}  ({source.adapter.webhook_set_up})"


def _say(verdict: str, text: str, *details: str) -> None:
    click.echo(f"{click.style(verdict.ljust(4), fg=_COLOURS[verdict])}  {_printable(text)}")
    for detail in details:
        click.echo(f"      {_printable(detail)}")


def _printable(text: str) -> str:
    """A CMS's names must not reach the terminal as escape codes."""
    return "".join(each if each.isprintable() else "?" for each in text)
