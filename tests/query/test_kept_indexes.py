"""Which indexes stay when queries need more of them than there is room for."""

from collections import Counter
from dataclasses import replace

import pytest

from proxy.query.indexes import cache
from tests.support.sites import blog, post

SEARCH = "contentType=post&search=w7"
SLUG = "contentType=post&fields.slug=post-7"
# Each takes more than the contents do.
ONE_OFFS = {
    "a sort by long text": ["sort=fields.title", "sort=fields.title:desc"],
    "filters on long text": ["fields.title[icontains]=w&fields.title[startsWith]=w"],
    "another search": ["search=w8&searchIn=title", "search=w8&searchIn=title,slug"],
    "many small ones": [f"fields.f{number}[empty]=true" for number in range(30)],
}


@pytest.fixture
def built(monkeypatch):
    """How often each index has been begun. Those of the posts have little room."""
    monkeypatch.setattr(cache, "SPARE_INDEX_BYTES", 200_000)
    monkeypatch.setattr(cache, "MAX_INDEXES", 10)
    counts, extend = Counter(), cache._extend

    def counting(index, records, start, stop):
        counts[type(index).__name__] += not start
        return extend(index, records, start, stop)

    monkeypatch.setattr(cache, "_extend", counting)
    return counts


@pytest.fixture
async def cms(rig):
    def title(number):
        return " ".join(f"w{(number + each) % 500}" for each in range(400))

    entries = [post(number, title=title(number)) for number in range(200)]
    return await rig.cms("kontent", replace(blog(), entries=entries))


@pytest.mark.parametrize("one_offs", ONE_OFFS)
@pytest.mark.parametrize("why", ["in cache.warm", "warmed by hand", "in use"])
async def test_a_one_off_evicts_nothing_that_is_wanted(rig, cms, built, one_offs, why, advance):
    wanted = [SEARCH, SLUG]
    proxy = await rig.proxy(cms, cache={"warm": wanted if why == "in cache.warm" else []})
    await proxy.warm()
    if why == "warmed by hand":
        await proxy.warm(queries=wanted)
    for query in wanted if why == "in use" else ():
        await proxy.list(f"{query}&take=1"), await proxy.list(f"{query}&take=2")
    if why != "in use":
        advance(cache.IN_USE_SECONDS + 1)
        await proxy.warm(sources=["cms"])
    for query in ONE_OFFS[one_offs]:
        assert (await proxy.list(f"contentType=post&{query}&take=1")).ids
    built.clear()
    for query in wanted:
        assert (await proxy.list(f"{query}&take=3")).ids
    assert not +built


async def test_an_index_that_did_not_fit_stays_once_it_is_needed_again(rig, cms, built):
    proxy = await rig.proxy(cms, cache={"warm": [SEARCH]})
    await proxy.warm()
    built.clear()
    for page in range(5):
        assert (await proxy.list(f"contentType=post&sort=fields.title&take=1&skip={page}")).ids
    assert +built == {"OrderIndex": 2}
