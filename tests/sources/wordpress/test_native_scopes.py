"""Which changes make the proxy ask WordPress's own API again, and which do not."""

import orjson
import pytest

from proxy.demo.simulators.base import Delivery
from tests.sources.wordpress.magazine import Magazine, at, body
from tests.sources.wordpress.test_native import API
from tests.support.rig import eventually
from tests.support.sites import START

ONE, SLUG, EMBEDDING = "posts/1", "posts?slug=p1", "posts?slug=p1&_embed"
LIST, EMBEDDING_LIST = "posts?per_page=2", "posts?per_page=2&_embed"
NO_ID, TWO_SLUGS, ABSENT = "posts?slug=p1&_fields=slug", "posts?slug=p1,new", "posts?slug=new"
NOT_FOUND, FILTERED = "posts/99", "posts?categories=1&per_page=2"
TERMS, USERS = "categories", "users"
BLOCK, OTHER_ID, PLUGIN_S = "posts/5", "posts/1?id=2", "posts?slug=p1&related=1"

WITH_POSTS = {LIST, EMBEDDING_LIST, NO_ID, TWO_SLUGS, ABSENT, NOT_FOUND, FILTERED, TERMS, USERS}
WITH_ANY = {BLOCK, OTHER_ID, PLUGIN_S}
TARGETS = {ONE, SLUG, EMBEDDING, *WITH_POSTS, *WITH_ANY}


def post(number, status="publish"):
    return {"kind": "post", "type": "post", "id": number, "status": status, "was": [status]}


def term(number):
    return {"kind": "term", "type": "category", "id": number}


def user(number):
    return {"kind": "user", "type": "user", "id": number}


class Watched:
    @classmethod
    async def start(cls, rig, **settings):
        self = cls()
        self.site = await Magazine.of(rig)
        self.site.add_post(5, START, content=body('<ul class="wp-block-latest-posts"></ul>'))
        self.proxy = await rig.proxy(self.site.cms, source={"native": True} | settings)
        await self.proxy.warm()
        return self

    async def read(self, targets):
        for target in targets:
            reply = await self.proxy.get(f"{API}/wp/v2/{target}")
            assert reply.status in (200, 404)
            assert not reply.is_stale

    async def tell(self, change):
        event = orjson.dumps({"sender": "cms-proxy-webhook", "changes": [change]})
        delivery = Delivery({"X-Webhook-Secret": self.site.cms.webhook_secret}, event)
        assert (await self.proxy.deliver(delivery)).status in (200, 202)

    async def two_polls(self):
        """So that one of them has begun and ended since now."""
        seen = set()

        async def has_seen_three():
            seen.add(str((await self.proxy.status())["lastPoll"]))
            return len(seen) == 3

        await eventually(has_seen_three)

    async def asked_again(self, targets):
        """Since the calls were last cleared, be it in the background or for this read."""
        await self.read(targets)
        calls = (each.partition("rest_route=/wp/v2/")[2] for each in self.site.cms.calls)
        ours = "&cms_proxy=0&acf_format=light"
        return {each.replace(ours, "").replace("&", "?", 1) for each in calls if ours in each}


@pytest.mark.parametrize(
    ("change", "outdated"),
    [
        (post(3), WITH_POSTS | WITH_ANY),
        (post(1), TARGETS),
        (post(3, "draft"), set()),
        (post(3, "protected"), WITH_POSTS | WITH_ANY),
        (term(1), {EMBEDDING, EMBEDDING_LIST, FILTERED, TERMS} | WITH_ANY),
        (term(2), {EMBEDDING_LIST, FILTERED, TERMS} | WITH_ANY),
        (user(1), {EMBEDDING, EMBEDDING_LIST, USERS} | WITH_ANY),
        (user(2), {EMBEDDING_LIST, USERS} | WITH_ANY),
        ({"kind": "media", "id": 100_001}, TARGETS),
    ],
    ids=lambda each: "-".join(map(str, each.values())) if isinstance(each, dict) else "",
)
async def test_a_webhook_outdates_only_what_may_show_the_change(rig, change, outdated):
    watched = await Watched.start(rig)
    await watched.read(TARGETS)
    watched.site.cms.calls.clear()
    await watched.tell(change)
    assert await watched.asked_again(TARGETS) == outdated


async def test_what_no_check_sees_is_asked_again_after_the_ttl(rig, advance):
    watched = await Watched.start(rig)
    watched.site.add_post(6, START, content=body("", protected=True))
    checked = {ONE, LIST, TERMS, "posts/1?_embed=author,wp:term"}
    unchecked = {"media", "types", "comments", EMBEDDING, "posts/1?_embed=replies", BLOCK}
    unchecked.add("posts/6")
    await watched.read(checked | unchecked)
    watched.site.cms.calls.clear()
    advance(3601)
    assert (await watched.proxy.list()).status == 200  # makes the proxy check every type
    assert await watched.asked_again(checked | unchecked) == unchecked


async def test_an_outage_does_not_bring_back_an_unpublished_post(rig):
    watched = await Watched.start(rig)
    cms, showing, other = watched.site.cms, {"posts/4", "posts?_fields=slug"}, "posts?include=2"
    await watched.read({*showing, other})
    cms.fail(503)
    await watched.tell(post(4) | {"status": "draft"})
    assert (await watched.proxy.get(f"{API}/wp/v2/{other}")).is_stale
    for target in showing:
        assert (await watched.proxy.get(f"{API}/wp/v2/{target}")).status >= 500, target


async def test_a_poll_finds_a_protected_post_that_enters_a_list(rig):
    watched = await Watched.start(rig, poll=0.05)

    async def ids():
        return [row["id"] for row in (await watched.proxy.get(f"{API}/wp/v2/{ABSENT}")).json]

    assert await ids() == []
    await watched.two_polls()
    watched.site.add_post(9, slug="new", content=body("", protected=True), **at(START))
    assert await eventually(ids) == [9]
