"""The "Why is this stale?" view."""

import pytest
from playwright.async_api import expect

from tests.console.driver import shows
from tests.support.rig import edit
from tests.support.sites import blog

pytestmark = pytest.mark.real_server

VIEW = "Why is this stale?"


def fetched(console):
    return console.page.locator(".fetched")


async def test_an_edit_that_no_webhook_told_of(rig, console):
    cms = await rig.cms("flotiq", blog())
    proxy = await rig.proxy(cms, source={"webhook_secret": None, "native": True})
    await proxy.warm()
    await console.open(proxy, VIEW)
    subjects = [
        "cms:post:p1",
        "https://www.example.com/blog/post-1/",
        f"{proxy.url}/api/1.0/contents?fields.slug=post-1",
        "contentType=post&fields.rank=1",
    ]
    for number, subject in enumerate(subjects):
        edit(cms, "p1", title=f"Edit {number}")
        await console.explain(subject)
        await shows(console.verdict, "Up to date")
        await shows(console.card(), "cms:post:p1", "The next check", "No webhook is set up")
        await console.press("Fetch it again")
        await shows(fetched(console), "Fetched again. Changed:", "cms:post:p1")
        await shows(console.card(), "Purge: cms:post:p1")
        assert (await proxy.get("contents/cms:post:p1")).field("title") == f"Edit {number}"
    await console.press("Fetch it again")
    await shows(fetched(console), "The CMS gave the same")

    await console.explain(f"{cms.url}/api/v1/content/post")
    await shows(console.verdict, "Not cached")
    await console.press("Fetch it again")
    await shows(console.card(), "The CMS's answer for /api/v1/content/post", "status 200")
    await console.speaks_plainly()


async def test_a_change_that_the_cms_fails_to_deliver(rig, console):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy({"cms": cms, "sound": await rig.cms("kontent", blog())})
    await proxy.warm()
    await cms.stop()
    await proxy.publish(cms, "p1", title="Edited")
    await console.open(proxy, VIEW)
    await console.explain("cms:p1")
    await shows(console.verdict, "Stale.")
    await shows(console.card(), "Webhook: cms:p1", "the connection was refused", "Fix: Check")
    await console.press("Fetch it again")
    await shows(fetched(console), "Not fetched.", "the connection was refused")
    await console.explain("contentType=post")
    await console.press("Fetch it again")
    await shows(fetched(console), "Not all of it was fetched.")
    await console.speaks_plainly()


async def test_what_is_not_there_is_not_called_up_to_date(rig, console):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    await proxy.warm()
    await console.open(proxy, VIEW)
    answers = {
        "cms:nothing": "It does not exist",
        "https://www.example.com/nothing": "Not found here",
        "/sources/cmz/api/1.0/contents": "did you mean 'cms'?",
        "limit=1": "did you mean 'take'?",
    }
    for subject, text in answers.items():
        await console.explain(subject)
        await shows(console.verdict, text)
    await expect(console.page.get_by_role("button", name="Fetch it again")).to_be_hidden()
