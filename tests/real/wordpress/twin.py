"""The simulator, filled with the real server's types and rows."""

import aiohttp

from proxy.demo.site import Site as Model
from tests.real.wordpress.site import ROUTES, Site
from tests.simulators.wordpress import Registered

_KINDS = {"user": "user"} | dict.fromkeys(("category", "post_tag", "cuisine"), "term")


async def twin_of(site, rig):
    """The simulator, and a client of it like `site`."""
    cms = await rig.cms("wordpress", Model({}, []), token=site.login("EDITOR"))
    _, _, types = await site.call("GET", "types")
    for slug, route in (ROUTES | {"attachment": "media", "memo": "memos"}).items():
        kind = _KINDS.get(slug, "post")
        _, _, described = await site.call("OPTIONS", route)
        cms.registered[slug] = Registered(
            kind,
            route if route.startswith("/") else f"/wp/v2/{route}",
            described["schema"]["properties"],
            tuple(types[slug]["taxonomies"]) if kind == "post" else (),
            public=slug in ROUTES and kind != "user",
        )
        everything = {"status": "any"} if kind == "post" and slug != "attachment" else {}
        passwords = {}
        if everything:
            rows = await site.rows(route, "EDITOR", context="edit", **everything)
            passwords = {row["id"]: {"password": row["password"]} for row in rows}
        for row in await site.rows(route, "EDITOR", **everything):
            del row["_links"]
            cms.put_row(slug, row | passwords.get(row["id"], {}))
    session = await rig.enter_async_context(aiohttp.ClientSession())
    return cms, Site(site.env | {"WORDPRESS_URL": cms.url}, session)
