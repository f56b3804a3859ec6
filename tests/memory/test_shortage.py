"""What readers and the CMS see when memory is short."""

import pytest

from proxy import headroom
from proxy.core.errors import OutOfMemory
from tests.support.rig import eventually
from tests.support.sites import blog

POSTS = "contentType=post"


class Shortage:
    """A load may take `room` bytes. Nothing may take over `largest` at once."""

    room = largest = spare = longest_json = float("inf")
    _taken = 0

    def require(self, size, *, to_keep):
        self._taken = self._taken + size if to_keep else self._taken
        if size > self.largest or self._taken > self.room:
            self._taken = 0
            raise OutOfMemory("Too little memory", size)

    def can_spare(self, size):
        return size <= self.spare


@pytest.fixture
def shortage(monkeypatch):
    monkeypatch.setattr(headroom, "guard", Shortage())
    return headroom.guard


def crawls(cms):
    return sum("items-feed" in call and "post" in call and "slug" not in call for call in cms.calls)


async def loaded(proxy):
    return [each["name"] for each in (await proxy.status())["collections"]]


async def test_a_collection_that_does_not_fit_is_not_crawled_until_there_is_room(
    rig, either_store, shortage, advance
):
    cms = await rig.cms("kontent", blog(100))
    proxy = await rig.proxy(cms, source={"ttl": 3600})
    shortage.room = 20_000
    for _ in range(10):
        reply = await proxy.list(POSTS)
        assert (reply.status, reply.headers["Retry-After"]) == (503, "5")
        advance(61)
    assert (await proxy.list(f"{POSTS}&fields.slug=post-7")).ids == ["cms:p7"]
    assert crawls(cms) == 1
    shortage.room = float("inf")

    async def is_loaded():
        """The lookup began a load, which may still fail and be followed by a rest."""
        advance(61)
        return (await proxy.list(POSTS)).status == 200

    await eventually(is_loaded)
    assert len((await proxy.list(POSTS)).ids) == 100


async def test_a_collection_in_redis_that_does_not_fit_leaves_lookups_working(rig, shortage):
    cms = await rig.cms("kontent", blog(100))
    await (await rig.proxy(cms)).list(POSTS)
    shortage.room = 20_000
    small = await rig.proxy(cms)
    assert (await small.list(POSTS)).status == 503
    assert (await small.list(f"{POSTS}&fields.slug=post-7")).ids == ["cms:p7"]
    assert crawls(cms) == 1


async def test_an_edit_that_cannot_be_fetched_leaves_the_old_copy_marked_stale(rig, shortage):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    await proxy.list(POSTS)
    shortage.largest, title = 50_000, "Long" * 20_000
    await proxy.publish(cms, "p1", title=title)
    reply = await proxy.get("contents/cms:p1")
    assert (reply.field("title"), reply.is_stale) == ("Post 1", True)
    shortage.largest = float("inf")
    await proxy.shows("contents/cms:p1", "title", title)


async def test_only_idle_collections_are_dropped_and_ever_less_readily(rig, either_store, advance):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)

    async def left_after(seconds):
        assert len((await proxy.list(POSTS)).ids) == 12
        advance(seconds)
        await proxy.list("contentType=author")
        proxy.inside.drop_responses()
        proxy.inside.drop_indexes()
        proxy.inside.drop_idle_collections()
        return await loaded(proxy)

    assert await left_after(45) == ["author"]
    assert await left_after(45) == ["author", "post"]
    assert await left_after(90) == ["author"]

    before = crawls(cms)
    await proxy.publish(cms, "p1", title="Edited while dropped")
    await eventually(lambda: any("p1" in call for call in cms.calls))
    assert crawls(cms) == before
    assert "Edited while dropped" in (await proxy.list(POSTS)).field("title")


async def test_a_search_index_is_built_ahead_only_with_memory_to_spare(
    rig, shortage, own_redis, small_packs
):
    shortage.spare = 0
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    await proxy.warm()
    assert own_redis.client.keys("*:packed:*")
    assert not own_redis.client.keys("*:words:*")
    assert (await proxy.list(f"{POSTS}&search=post+11")).ids == ["cms:p11"]
    assert own_redis.client.keys("*:words:*")
