"""Finding out what to query, running it, and reading the answer."""

import asyncio
import json
import os
import shutil
from dataclasses import replace

import pytest
from playwright.async_api import expect

from tests.console.driver import shows
from tests.support.rig import ADMIN_TOKEN
from tests.support.sites import blog, document, field, island, post

pytestmark = pytest.mark.real_server

MARKUP = '<img src=x onerror="alert(1)"></td><b>Hot</b> & #1'


async def test_from_a_type_to_its_fields_to_a_filter_and_a_sort(rig, console):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    await proxy.list("contentType=author")
    await console.open(proxy, "Explorer")
    await console.press("post not loaded")
    await expect(console.types.get_by_role("button", name="post 12")).to_be_visible()
    await shows(console.verdict, "Status 200. 10 results", "fetched from the CMS")
    await shows(console.fields, "rank number", "author relation list to author", "post-0")

    for direction, first in (("asc", "cms:p0"), ("desc", "cms:p11")):
        await console.press("Sort by rank")
        query = f"contentType=post&take=10&sort=fields.rank:{direction}"
        await expect(console.query).to_have_value(query)
        await expect(console.answer.get_by_role("rowheader").first).to_have_text(first)
    await console.press("cms:a1", console.fields)
    await shows(console.verdict, "4 results")

    await console.press("Filter by slug")
    await expect(console.query).to_be_focused()
    await console.page.get_by_role("option", name="post-1", exact=True).click()
    await console.query.press("Enter")
    await expect(console.answer.get_by_role("rowheader")).to_have_text(["cms:p1"])

    await console.press("JSON")
    assert json.loads(await console.answer.text_content())[0]["name"] == "Post 1"
    await console.press("Headers")
    await shows(console.answer, "cache-status", "Where the answer came from: built from contents")
    await console.press("Open the type author")
    await shows(console.fields, "author in cms", "Author 0")


async def test_a_query_is_completed_by_keyboard_alone(rig, console):
    await console.open(await rig.proxy(await rig.cms("kontent", blog())), "Explorer")
    await shows(console.types, "post")
    await console.query.fill("")
    keys = console.page.keyboard
    for typed in ("conte", "po", "&fields.rank[g", "9&fields.slug[sta", "post-&sor", "rank:d"):
        await keys.type(typed)
        await keys.press("ArrowDown")
        await keys.press("Enter")
    await expect(console.query).to_have_value(
        "contentType=post&fields.rank[gt]=9&fields.slug[startsWith]=post-&sort=fields.rank:desc"
    )
    await keys.press("Enter")
    await expect(console.answer.get_by_role("rowheader")).to_have_text(["cms:p11", "cms:p10"])

    await keys.type("&select=title,sl")
    options = console.page.get_by_role("option")
    await expect(options).to_have_text(["slug"])
    await keys.press("Escape")
    await expect(options).to_have_count(0)


async def test_whatever_is_typed_or_pasted_reaches_the_proxy_whole(rig, console):
    titles = ["C# basics", "100% rye", "it's “señor”", "a/b?c=d", "/api/1.0/x"]
    site = replace(blog(), entries=[post(n, title=title) for n, title in enumerate(titles)])
    cms = await rig.cms("flotiq", site)
    proxy = await rig.proxy(cms, source={"native": True})
    await console.open(proxy, "Explorer")
    query, first = "fields.title=C# basics", "cms:post:p0"
    expected = {f"fields.title={title}": f"cms:post:p{n}" for n, title in enumerate(titles)} | {
        f" ?{query}": first,
        "fields.title=C%23+basics": first,
        f"{proxy.url}/api/1.0/contents?{query}": first,
        f"https://cdn.example/cms/sources/cms/api/1.0/contents?{query}": first,
        f"//elsewhere.example/api/1.0/content?{query}": first,
        f"localhost:8080/api/1.0/contents/{first}#top": first,
        f"contents/{first}": first,
        "/sources/cms/native/api/v1/content/post/p1": "p1",
        f"{cms.url}/api/v1/content/post/p2": "p2",
    }
    for text, found in expected.items():
        await console.run(text)
        await expect(console.answer.get_by_role("rowheader"), text).to_have_text([found])
    await console.run("https://elsewhere.example/blog/rye")
    await shows(console.verdict, "That is not a URL of this proxy")

    await console.press("Try its own API: cms")
    await shows(console.answer, "C# basics")
    await console.run("/sources/cms/native/api/v1/content/post/p1/publish")
    await shows(console.verdict, "403", "could publish")


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("node")), reason="needs both")
async def test_what_is_copied_runs_as_it_is(rig, console):
    async def output(*command):
        environment = os.environ | {"TOKEN": "a-client-token"}
        process = await asyncio.create_subprocess_exec(*command, stdout=-1, env=environment)
        return json.loads((await process.communicate())[0])

    title = 'it\'s $HOME `id` "#" \\'
    cms = await rig.cms("kontent", replace(blog(), entries=[post(0), post(1, title=title)]))
    proxy = await rig.proxy(cms, clients=[{"token": "a-client-token"}])
    await console.open(proxy, "Explorer")
    await console.run(f"fields.title[contains]={title}")
    copied = {}
    for name in ("URL", "curl", "fetch"):
        await console.press(f"Copy {name}")
        await shows(console.page.locator(".copied"), "Copied.")
        copied[name] = await console.page.evaluate("navigator.clipboard.readText()")
        assert ADMIN_TOKEN not in copied[name]
    script = (
        f"const token = process.env.TOKEN; {copied['fetch']} console.log(await response.text())"
    )
    answers = [
        (
            await proxy.get(copied["URL"][len(proxy.url) :], Authorization="Bearer a-client-token")
        ).json,
        await output("sh", "-c", f"{copied['curl']} -s"),
        await output("node", "--input-type=module", "-e", script),
    ]
    assert [[each["id"] for each in answer] for answer in answers] == [["cms:p1"]] * 3


async def test_an_answer_with_a_flaw_stands_out_and_says_why(rig, console, advance):
    cms, down = await rig.cms("kontent", blog()), await rig.cms("flotiq", blog())
    await down.stop()
    await console.open(await rig.proxy({"cms": cms, "down": down}), "Explorer")
    await console.run("source=cms&take=1")
    await expect(console.verdict.locator(".good")).to_have_count(1)
    flawed = {
        "source=cms&select=titel": ["Warning.", "did you mean 'title'?"],
        "source=cmz": ["did you mean 'cms'?"],
        "source=cms&language=eng": ["did you mean 'en'?"],
        "id=cms:p0&includeRelatedContent=1": ["Partial.", "left as ids"],
        "allowPartialSources=true": ["Partial. Source 'down' failed", "was refused", "Fix:"],
        "take=2": ["502", "Source 'down' could not be reached", "sources.down.base_url"],
        "limit=2": ["400", "did you mean 'take'?"],
    }
    for query, texts in flawed.items():
        await console.run(query)
        await shows(console.verdict, *texts)
        await expect(console.verdict.locator(".good")).to_have_count(0)

    cms.fail(500)
    advance(3601)
    await console.run("/sources/cms/api/1.0/contents?take=1")
    await shows(console.verdict, "Stale.", "answered with status 500")
    await expect(console.verdict.locator(".good")).to_have_count(0)


async def test_a_preview_source_can_be_explored(rig, console):
    site = replace(blog(), entries=[post(0), replace(post(1, title="Not yet"), draft=True)])
    cms = await rig.cms("kontent", site)
    drafts = cms.settings() | {"preview": True, "token": cms.preview_token}
    await console.open(await rig.proxy({"cms": cms, "drafts": drafts}), "Explorer")
    await console.types.get_by_role("button", name="post").last.click()
    await shows(console.answer, "Not yet")
    await console.run("source=drafts&fields.rank=1")
    await shows(console.answer, "Not yet")
    await console.run("contentType=post")
    await shows(console.verdict, "1 result ")


async def test_markup_in_titles_and_names_stays_text(rig, console):
    fields = field(MARKUP, MARKUP), field("seo", {MARKUP: MARKUP, "big": 2**63 - 1}, "json")
    cms = await island(rig, [document(1, *fields, type_name=MARKUP, name=MARKUP), document(2)])
    page = console.page

    async def is_text_in(locator):
        await shows(locator, MARKUP)
        await expect(page.locator("img, script:not([src])")).to_have_count(0)
        await expect(page.get_by_text("Hot", exact=True)).to_have_count(0)

    await console.open(await rig.proxy(cms), "Explorer")
    await is_text_in(console.types)
    await console.press(f"{MARKUP} not loaded")
    await is_text_in(console.fields)
    await console.press(MARKUP, console.fields)
    await shows(console.verdict, "1 result ")
    await is_text_in(console.answer)
    await console.press("JSON")
    await shows(console.answer, '"big": 9223372036854775807')
    await console.query.fill("fields.<")
    await is_text_in(page.get_by_role("listbox"))
    await console.query.press("Escape")

    await console.press("Table")
    await console.answer.get_by_role("link").click()
    await is_text_in(console.card())
    await console.go_to("Health")
    await is_text_in(console.card())
