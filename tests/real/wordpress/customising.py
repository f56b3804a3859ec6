"""What the tables of customisations share. Each row is a few lines of PHP on the real server."""

import asyncio
import io
import logging
from contextlib import redirect_stdout
from dataclasses import dataclass, field

import pytest

from proxy.cli.checking import check_all
from proxy.config.loading import from_data
from proxy.sources.registry import KINDS

# Else a second proxy would be warm with what the first has read.
NO_REDIS = {"cache": {"redis_url": None}}


@dataclass
class Customisation:
    php: str
    says: tuple[str, ...] = ()
    """Texts that `check` must print."""
    passes: bool = True
    """Whether `check` ends with no FAIL."""
    source: dict = field(default_factory=dict)
    """Settings for `Site.source`."""


def table(rows):
    """Runs a test for each `row` of a dict, under its name."""
    return pytest.mark.parametrize("row", rows.values(), ids=rows.keys())


async def rehearse(rig, site, row, targets):
    """Under a customisation, the reply to each target. It is the same cold and warm."""
    with site.customised(row.php):
        replies = await cold_and_warm(rig, site.source(**row.source), targets)
        await assert_check(rig, site, row)
    return replies


async def cold_and_warm(rig, source, targets):
    async def cold(target):
        proxy = await rig.proxy({"cms": source}, **NO_REDIS)
        return await loaded(proxy, target)

    warm = await rig.proxy({"cms": source}, **NO_REDIS)
    await warm.admin("warm")
    replies = await asyncio.gather(*map(cold, targets))
    for target, reply in zip(targets, replies, strict=True):
        again = await loaded(warm, target)
        assert reply.status == again.status, (target, reply.body[:300], again.body[:300])
        assert reply.status != 200 or reply.json == again.json, target
    return replies


async def loaded(proxy, target, **headers):
    """On a busy machine, a crawl can outlast the wait of one request."""
    reply = await proxy.get(target, **headers)
    while reply.status == 504 and b"still loading" in reply.body:
        reply = await proxy.get(target, **headers)
    return reply


async def assert_check(rig, site, row):
    passed, output = await checked(rig, site.source(**row.source))
    assert [text for text in row.says if text not in output] == [], output
    assert passed == row.passes, output
    return output


async def checked(rig, source):
    """Whether `check` passes, and what it prints. In this process, which saves a second a row."""
    settings = from_data(rig.config({"cms": source}, **NO_REDIS), KINDS)
    try:
        with redirect_stdout(io.StringIO()) as output:
            return await check_all(settings), output.getvalue()
    finally:
        logging.disable(logging.NOTSET)
