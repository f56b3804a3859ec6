"""Under each customisation, what a real Strapi can give is served, and `check` names the rest."""

import asyncio
from itertools import count

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.strapi.customisations import FAILING, SERVED, after, before, each_post
from tests.real.strapi.oracle import differences, reduced
from tests.support.rig import eventually

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

POSTS = "contentType=post"
# More than a page of rows that tie in every order but the id's.
IMPORT = """
    insert into posts (document_id, title, slug, locale, created_at, updated_at, published_at)
    select md5(n::text), 'Old ' || n, 'old-' || n, 'en', day, day, day
    from generate_series(1, 105) n, cast('2020-01-01' as timestamp) day
    where not exists (select from posts where slug = 'old-' || n)
"""
EDITS = count(1)


@pytest.fixture
async def cold(rig, strapi):
    """Makes proxies that share nothing."""
    rig.redis_url = None
    await strapi.sql(IMPORT)
    return lambda **settings: rig.proxy({"cms": strapi.settings(**settings)})


async def checked(rig, strapi, **settings):
    table = strapi.settings(poll=30, **settings)
    return await rig.run("check", "--config", rig.config_file({"cms": table}))


def without(names, value):
    if not isinstance(value, dict):
        return value
    return {key: without(names, inner) for key, inner in value.items() if key not in names}


async def edit_and_remove(strapi):
    """In place, so that only its time tells of the edit. Gives the new title and the lost slug."""
    number = next(EDITS)
    title = f"Edit {number}"
    await strapi.sql(
        f"update posts set title = '{title}', updated_at = now() where slug = 'old-{number}';"
        f"delete from posts where slug = 'old-{50 + number}'"
    )
    return title, f"old-{50 + number}"


async def comes_to_show(proxy, title, lost_slug):
    async def is_shown():
        reply = await proxy.list(POSTS)
        is_edited = title in reply.field("title") and lost_slug not in reply.field("slug")
        return is_edited and not reply.is_stale

    await eventually(is_shown, 60)


async def test_check_has_no_warning_for_a_stock_site(rig, strapi, cold):
    code, output = await checked(rig, strapi)
    assert (code, "warn" in output) == (0, False), output


@pytest.mark.parametrize("name", SERVED)
async def test_all_is_served_and_polled(rig, strapi, cold, name):
    middleware, check_says, lost = SERVED[name]
    stock = await cold()
    expected = reduced((await stock.list(POSTS)).json)
    homepage = (await stock.list("contentType=homepage")).field("headline", "es")
    with strapi.customised(middleware):
        check = asyncio.create_task(checked(rig, strapi, types=["post"]))
        warm = await cold(poll=1)
        reply = await warm.list(POSTS)
        assert len(reply.ids) == 13 + 105
        assert differences(without(lost, reduced(reply.json)), without(lost, expected)) == []
        assert (await warm.list("contentType=homepage")).field("headline", "es") == homepage
        for query, length in {
            f"id[in]={reply.ids[0]},{reply.ids[-1]},cms:post:none": 2,
            f"{POSTS}&fields.slug=entrada-3": 1,
            f"{POSTS}&sort=lastUpdate:desc&take=3": 3,
        }.items():
            first = await (await cold()).list(query)
            assert (len(first.ids), first.body) == (length, (await warm.list(query)).body), query
        code, output = await check
        assert (code, [each for each in check_says if each not in output]) == (0, []), output
        await comes_to_show(warm, *await edit_and_remove(strapi))


@pytest.mark.parametrize("name", FAILING)
async def test_a_type_that_cannot_be_read_is_an_error_and_spoils_no_other(rig, strapi, cold, name):
    failing, (middleware, check_says, _) = FAILING[name]
    with strapi.customised(middleware):
        check = asyncio.create_task(checked(rig, strapi))
        proxy = await cold(poll=1)
        assert (await proxy.list(f"contentType={failing}")).status == 502
        assert (await proxy.list("contentType=notice")).field("text") == ["Closed on Monday"]
        code, output = await check
        assert (code, [each for each in check_says if each not in output]) == (1, []), output
        if failing != "post":
            assert len((await proxy.list(POSTS)).ids) == 13 + 105
            await comes_to_show(proxy, *await edit_and_remove(strapi))


@pytest.mark.parametrize(
    "crash",
    ["post.slug === 'old-40'", "post.documentId === 'd645920e395fedad7bbbed0eca3fe2e0'"],
    ids=["when its fields are read", "in any list"],
)
async def test_an_entry_that_crashes_a_controller_is_the_only_one_missing(rig, strapi, cold, crash):
    with strapi.customised(each_post(f"if ({crash}) throw new Error('Bad post');")):
        check = asyncio.create_task(checked(rig, strapi, types=["post"]))
        proxy = await cold(poll=1)
        slugs = (await proxy.list(POSTS)).field("slug")
        assert (len(slugs), "old-40" in slugs) == (13 + 104, False)
        assert "could not give" in (await check)[1]
        await comes_to_show(proxy, *await edit_and_remove(strapi))


async def test_values_in_other_shapes_are_kept_as_they_came(strapi, cold):
    changes = "post.cover = '/a.png'; post.sections = ['a']; post.seo = 7; post.title = { a: 1 };"
    dates = "post.moment = '1899-06-01T12:00:00-00:14:44'; post.day = '2 May';"
    with strapi.customised(each_post(changes + dates)):
        reply = await (await cold()).list(f"{POSTS}&fields.slug=old-45")
    fields = {each["name"]: (each["value"], each["type"]) for each in reply.json[0]["fields"]}
    assert [fields[name] for name in ("cover", "sections", "seo", "title", "moment", "day")] == [
        ("/a.png", "short-text"),
        (["a"], "json"),
        (7, "number"),
        ({"a": 1}, "json"),
        ("1899-06-01T12:14:44.000Z", "date-time"),
        ("2 May", "short-text"),
    ]


async def test_entries_that_a_controller_takes_out_of_its_pages_fail_no_others(rig, strapi, cold):
    hidden = "post.documentId.startsWith('c4ca')"
    with strapi.customised(after(f"ctx.body.data = ctx.body.data.filter((post) => !{hidden});")):
        slugs = (await (await cold()).list(POSTS)).field("slug")
    assert (len(slugs), "old-1" in slugs) == (13 + 104, False)


async def test_check_warns_of_a_forced_locale_and_of_drafts(rig, strapi):
    with strapi.customised(before("query.locale = 'en'; query.status = 'draft';")):
        _, output = await checked(rig, strapi)
    assert "forces a locale on lists of 'post'" in output
    assert "gives drafts of 'post'" in output


@pytest.mark.parametrize("header", ["'X-Cache', 'HIT'", "'Age', '12'"])
async def test_check_warns_of_a_response_cache(rig, strapi, header):
    cache = f"""
        const cache = (strapi.responses ??= new Map());
        if (cache.has(ctx.url)) {{ ctx.body = cache.get(ctx.url); return ctx.set({header}); }}
        await next();
        if (ctx.status === 200) cache.set(ctx.url, ctx.body);
    """
    with strapi.customised(cache):
        _, output = await checked(rig, strapi)
    assert output.count("answers from a response cache") == 1, output
