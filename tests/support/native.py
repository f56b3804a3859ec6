"""A CMS behind a proxy, for tests of its own API. Unless they give another, it is a Flotiq."""

from tests.support.sdks import CLIENTS, SITE_TOKEN
from tests.support.sites import blog

POSTS = "/sources/cms/native/api/v1/content/post"
AUTHORS = "/sources/cms/native/api/v1/content/author"
CHECKED = {"ttl": 60, "reread": 86_400}
MARK = "mark="
"""In a URL, tells its calls from the syncer's."""


async def native_proxy(rig, cms=None, source=None, **sections):
    """Once its collections are loaded."""
    cms = cms or await rig.cms("flotiq", blog())
    proxy = await rig.proxy(cms, source={"native": True} | (source or {}), **sections)
    await proxy.warm()
    return cms, proxy


async def recording(rig, cms, source):
    """`cms.arrived` has the requests that reach the CMS once the proxy has loaded it."""
    token = {"token": cms.preview_token} if source.get("preview") else {}
    _, proxy = await native_proxy(rig, cms, source | token, clients=CLIENTS)
    cms.arrived, refuse = [], cms.refuse
    cms.refuse = lambda request: cms.arrived.append(request) or refuse(request)
    return cms, proxy


async def checked(proxy, advance):
    """Until a check that is due has run, every answer is fetched again, which would hide a miss."""
    advance(61)
    assert (await proxy.get("contents", Authorization=f"Bearer {SITE_TOKEN}")).status == 200


def is_marked(call):
    return MARK in call


def marked_calls(cms):
    return sum(map(is_marked, cms.calls))


def titles(reply):
    assert reply.status == 200, reply.body
    return {row["id"]: row["title"] for row in reply.json["data"]}
