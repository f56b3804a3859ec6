"""A Flotiq behind a proxy, for tests of what all vendors' own APIs share."""

from tests.support.sites import blog

POSTS = "/sources/cms/native/api/v1/content/post"
AUTHORS = "/sources/cms/native/api/v1/content/author"
MARK = "mark="
"""In a URL, tells its calls from the syncer's."""


async def native_proxy(rig, cms=None, source=None, **sections):
    """Once its collections are loaded."""
    cms = cms or await rig.cms("flotiq", blog())
    proxy = await rig.proxy(cms, source={"native": True} | (source or {}), **sections)
    await proxy.warm()
    return cms, proxy


def is_marked(call):
    return MARK in call


def marked_calls(cms):
    return sum(map(is_marked, cms.calls))


def titles(reply):
    assert reply.status == 200, reply.body
    return {row["id"]: row["title"] for row in reply.json["data"]}
