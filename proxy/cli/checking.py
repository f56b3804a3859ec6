"""`cms-proxy check`: try Redis and each source, and say how to fix what fails."""

import asyncio
import logging
from itertools import starmap
from typing import NamedTuple

import click

from proxy.answers.project import content_types, languages
from proxy.config.settings import Settings
from proxy.core.errors import UpstreamError
from proxy.service import advice
from proxy.service.proxy import Proxy
from proxy.sources.adapter import Finding
from proxy.sources.schema import ALL_TYPES
from proxy.sync.reading import Reading
from proxy.sync.source import Source
from proxy.sync.timetable import Cost, Size, periods_for

_COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red"}


async def check_all(settings: Settings) -> bool:
    logging.disable()
    _say("ok", "The config is valid")
    async with Proxy(settings) as proxy:
        passed = await _report_redis(proxy)
        sources = list(proxy.sources.values())
        for source, outcome in zip(sources, await asyncio.gather(*map(_try, sources)), strict=True):
            passed &= _report_source(settings, source, outcome)
        for warning in proxy.language_warnings():
            _say("warn", warning)
    return passed


class _Trial(NamedTuple):
    findings: list[Finding]
    sizes: dict[str, Size]


async def _try(source: Source) -> UpstreamError | _Trial:
    """A key may be good for the schema and yet not for every type, so each is tried."""
    try:
        await source.rediscover()
        schema = await source.current_schema(Reading())
    except UpstreamError as error:
        return error
    rehearsal, findings, sizes = source.syncer.rehearsal(), list[Finding](), {}

    def failed(error: UpstreamError, doing: str = "") -> Finding:
        return Finding(error.reason + doing, advice.fix_for_call(source, error))

    # One at a time, so that the bytes read are each type's own.
    for name in schema.collections:
        try:
            sizes[name] = await rehearsal.read(name)
            findings += await rehearsal.fetch(name)
        except UpstreamError as error:
            findings.append(failed(error, _about(name, error, is_by_id=name in sizes)))
            if not error.may_be_one_type:
                break
    else:
        try:
            findings += await rehearsal.poll()
        except UpstreamError as error:
            findings.append(failed(error, " when polled for changes"))
    try:
        findings += await source.syncer.diagnose()
    except UpstreamError as error:
        findings += [] if any(each.is_failure for each in findings) else [failed(error)]
    findings += starmap(source.vendor.adapter.explain_undiscovered, schema.undiscovered.items())
    for content_id, of_type, why in source.mirror.states.left_out.values():
        where = f" of '{of_type}'" if of_type else ""
        problem = f"could not give {content_id or 'a content'}{where}: {why}"
        findings.append(Finding(problem, advice.FOR_LEFT_OUT, is_failure=False))
    return _Trial(list(dict.fromkeys(findings)), sizes)


def _about(name: str, error: UpstreamError, *, is_by_id: bool) -> str:
    is_named = name == ALL_TYPES or f"'{name}'" in error.reason or not error.may_be_one_type
    return ("" if is_named else f" for the type '{name}'") + " when asked by id" * is_by_id


async def _report_redis(proxy: Proxy) -> bool:
    if proxy.settings.cache.redis_url is None:
        _say("ok", "Redis: none is configured, so one process keeps the cache in its memory")
        return True
    problem = next(
        filter(None, (s.shared.connection.problem for s in proxy.sources.values())), None
    )
    if forbidden := await proxy.cache.forbidden_commands():
        fix = " ".join(f"+{name.lower()}" for name in forbidden)
        keys = f"~{proxy.settings.cache.key_prefix}:*"
        _say(
            "FAIL",
            f"Redis does not let this user run {', '.join(forbidden)}",
            f"fix: add {fix} {keys} to the user's ACL",
        )
    elif problem:
        _say("FAIL", f"Redis: {problem}", f"fix: {advice.FOR_REDIS}")
    elif channel := await proxy.cache.forbidden_channel():
        _say(
            "warn",
            "Redis answers, but refuses pub/sub, so other instances hear of changes up to 1 s late",
            f"fix: add &{channel} +publish +subscribe to the user's ACL",
        )
    else:
        _say("ok", "Redis answers")
    return not (forbidden or problem)


def _report_source(settings: Settings, source: Source, outcome: UpstreamError | _Trial) -> bool:
    title = f"{source.name} ({source.settings.kind})"
    if isinstance(outcome, UpstreamError):
        _say("FAIL", f"{title} {outcome.reason}", f"fix: {advice.fix_for_call(source, outcome)}")
        return False
    types = [model["name"] for model in content_types(source) if model.get("type") != "enum"]
    findings = list(outcome.findings)
    if unknown := [name for name in source.settings.types or () if name not in types]:
        findings.append(
            Finding(f"has no type {', '.join(unknown)}", f"correct sources.{source.name}.types")
        )
    passed = not any(each.is_failure for each in findings)
    _say(
        "ok",
        f"{title} is reachable{' and authorised' if passed else ''}",
        f"types: {', '.join(types) or 'none listed by the vendor'}",
        f"languages: {', '.join(languages(source))}",
        f"webhook: {_webhook(settings, source)}",
        *_native(settings, source),
        *_costs(settings, source, outcome.sizes),
    )
    for problem, fix, is_failure in findings:
        _say("FAIL" if is_failure else "warn", f"{title} {problem}", f"fix: {fix}")
    return passed


def _webhook(settings: Settings, source: Source) -> str:
    if source.settings.webhook_secret is None:
        seconds = source.timetable.periods.check
        return f"off, so edits show after {seconds:g} s; set sources.{source.name}.webhook_secret"
    return f"{_address(settings)}/webhooks/{source.name}  ({source.vendor.adapter.webhook_set_up})"


def _native(settings: Settings, source: Source) -> list[str]:
    base = f"{_address(settings)}/sources/{source.name}/native"
    own = [f"its own API: {base}"] * source.settings.native
    return own + [f"its GraphQL API: {base}/graphql"] * source.settings.native_graphql


def _address(settings: Settings) -> str:
    return settings.server.public_url.rstrip("/") or "https://<this proxy's public host>"


def _costs(settings: Settings, source: Source, sizes: dict[str, Size]) -> list[str]:
    schema, vendor = source.mirror.last_schema, source.vendor
    assert schema
    periods = periods_for(settings, vendor.adapter, schema, sizes, Cost(*vendor.discovery_cost))
    calls, size = (float(f"{30 * each:.2g}") for each in periods.daily)
    contents = sum(each.contents for each in sizes.values())
    lines = [
        f"expect: about {calls:,.0f} calls and {size / 1e6:,.0f} MB a month "
        f"to keep {contents:,} contents fresh, plus the edits"
    ]
    if not (source.settings.notify or source.settings.poll):
        lines.append("        these calls stop while the source has no readers")
    if periods.stretch > 1:
        lines.append(f"        to fit background_calls, it checks every {periods.check:,.0f} s")
    return lines


def _say(verdict: str, text: str, *details: str) -> None:
    click.echo(f"{click.style(verdict.ljust(4), fg=_COLOURS[verdict])}  {_printable(text)}")
    for detail in details:
        click.echo(f"      {_printable(detail)}")


def _printable(text: str) -> str:
    """A CMS's names must not reach the terminal as escape codes."""
    return "".join(each if each.isprintable() else "?" for each in text)
