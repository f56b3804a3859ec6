import gzip
import time

import orjson
import pytest

from proxy import clock
from proxy.sources.strapi.api import time_of
from proxy.sources.upstream import Reply
from tests.support.rig import eventually
from tests.support.sites import blog, document, field


@pytest.fixture
async def cms(rig):
    return await rig.cms("content-island", blog())


async def test_a_passing_failure_is_retried(rig, cms):
    proxy = await rig.proxy(cms)
    cms.fail(503, times=2)
    assert len((await proxy.list("contentType=post")).ids) == 12


async def test_a_short_retry_after_is_waited_out(rig, cms):
    proxy = await rig.proxy(cms)
    cms.fail(429, headers={"Retry-After": "1"}, times=1)
    began = time.monotonic()
    assert (await proxy.list("contentType=post")).status == 200
    assert time.monotonic() - began >= 0.99


async def test_a_long_retry_after_is_passed_on_and_keeps_the_proxy_quiet(rig, cms, advance):
    proxy = await rig.proxy(cms)
    cms.calls.clear()
    cms.fail(429, headers={"Retry-After": "120"}, times=1)
    for type_name in ("post", "author"):
        reply = await proxy.list(f"contentType={type_name}")
        assert (reply.status, reply.error["code"]) == (503, "UPSTREAM_BUSY")
        assert 100 < int(reply.headers["Retry-After"]) <= 120
    assert len(cms.calls) == 1
    advance(120)
    assert (await proxy.list("contentType=post")).status == 200


async def test_a_redirect_is_not_followed(rig, cms):
    elsewhere = await rig.cms("content-island", blog())
    proxy = await rig.proxy(cms)
    cms.fail(302, headers={"Location": f"{elsewhere.url}/api/1.0/contents"})
    assert (await proxy.list()).status == 502
    assert not elsewhere.calls


async def test_the_body_cap_counts_decompressed_bytes(rig, cms):
    proxy = await rig.proxy(cms, limits={"upstream_bytes": 100_000})
    cms.fail(
        200,
        body=gzip.compress(b"[" + b" " * 5_000_000 + b"]"),
        headers={"Content-Encoding": "gzip"},
    )
    assert "limits.upstream_bytes" in (await proxy.list("contentType=post")).error["message"]


async def test_a_bom_and_half_an_emoji_do_not_cost_the_page(rig, cms):
    proxy = await rig.proxy(cms)
    page = orjson.dumps([document(1, field("title", "cut HALF"))]).replace(b"HALF", rb"\ud83d")
    cms.fail(200, body=b"\xef\xbb\xbf" + page)
    assert (await proxy.list("contentType=post")).field("title") == ["cut ?"]


async def test_a_silent_vendor_is_a_504(rig, cms):
    proxy = await rig.proxy(cms, source={"timeout": 0.5})
    async with cms.stall():
        reply = await proxy.list("contentType=post")
    assert (reply.status, reply.error["code"]) == (504, "UPSTREAM_TIMEOUT")


async def test_a_request_gives_up_on_a_long_crawl_which_still_lands(rig, cms):
    proxy = await rig.proxy(cms, server={"request_timeout": 0.1})

    async def is_discovered():
        return (await proxy.get("project")).json.get("contentTypes")

    await eventually(is_discovered)
    cms.calls.clear()
    async with cms.stall():
        assert "still loading" in (await proxy.list("contentType=team")).error["message"]
    await proxy.shows("contents?contentType=team", "title", ["Team"])
    assert len(cms.calls) == 1


async def test_the_breaker_opens_and_closes(rig, cms, still_clock, advance):
    proxy = await rig.proxy(cms)
    cms.fail(500)
    for number in range(5):
        await proxy.get(f"contents/{number:024x}")
    cms.calls.clear()
    cms.recover()
    assert (await proxy.list("contentType=post")).status == 502
    assert (await proxy.status())["health"] == "down"
    assert not cms.calls
    advance(5)
    assert (await proxy.list("contentType=post")).status == 200
    assert (await proxy.status())["health"] == "ok"


async def test_no_client_header_goes_upstream_and_values_arrive_escaped(rig, cms):
    seen, refuse = [], cms.refuse
    cms.refuse = lambda request: seen.append(request) or refuse(request)
    proxy = await rig.proxy(cms)
    for value in ("a%26take=0", "%C3%A9/x", "a%23b"):
        await proxy.get(
            f"contents?fields.slug={value}",
            Authorization="Bearer mine",
            X_MODE="preview",
            Cookie="a=b",
        )
    assert all({"X-MODE", "Cookie"}.isdisjoint(request.headers) for request in seen)
    assert {request.headers["Authorization"] for request in seen} == {f"Bearer {cms.token}"}
    assert all(request.query.get("take") != "0" for request in seen)


async def test_steady_429s_open_the_breaker_and_one_disliked_request_does_not(rig, cms):
    proxy = await rig.proxy(cms)
    for status, health in ((422, "ok"), (429, "down")):
        cms.fail(status)
        for number in range(5):
            await proxy.get(f"contents/{number:024x}")
        assert (await proxy.status())["health"] == health
    assert (await proxy.list("contentType=post")).error["code"] == "UPSTREAM_BUSY"


async def test_a_vendor_that_ignores_paging_is_a_failure_and_not_an_endless_crawl(rig, cms):
    proxy = await rig.proxy(cms)
    cms.fail(200, body=orjson.dumps([document(number) for number in range(1000)]))
    assert "nothing new" in (await proxy.list("contentType=post")).error["message"]


@pytest.fixture(params=["UTC+11", "UTC-11"])
def far_from_utc(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


HTTP_DATES = {
    "usual": "%a, %d %b %Y %H:%M:%S GMT",
    "RFC 850": "%A, %d-%b-%y %H:%M:%S GMT",
    "asctime": "%a %b %e %H:%M:%S %Y",
    "unknown zone": "%a, %d %b %Y %H:%M:%S -0000",
}


@pytest.mark.parametrize("form", HTTP_DATES)
async def test_a_date_in_retry_after_is_utc(rig, cms, still_clock, far_from_utc, form):
    proxy = await rig.proxy(cms)
    until = time.strftime(HTTP_DATES[form], time.gmtime(clock.now() + 120))
    cms.fail(429, headers={"Retry-After": until})
    assert (await proxy.list()).headers["Retry-After"] == "120"


@pytest.mark.parametrize(
    ("header", "passed_on"),
    [
        ("119.5", "120"),
        ("9" * 5000, "600"),
        ("-5", "1"),
        ("nan", "1"),
        ("Thu, 01 Jan 99999999999999999999 00:00:00 GMT", "1"),
    ],
    ids=lambda text: text[:20],
)
async def test_an_odd_retry_after(rig, cms, still_clock, header, passed_on):
    proxy = await rig.proxy(cms)
    cms.fail(429, headers={"Retry-After": header})
    reply = await proxy.list()
    assert (reply.status, reply.headers["Retry-After"]) == (503, passed_on)


@pytest.mark.parametrize("form", HTTP_DATES)
def test_strapis_clock_is_read_as_utc(far_from_utc, form):
    sent = time.strftime(HTTP_DATES[form], time.gmtime(1_800_000_000))
    assert time_of(Reply(200, {"Date": sent}, None)).timestamp() == 1_800_000_000
