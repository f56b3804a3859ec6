"""Spaces for the simulator, in Contentful's own shapes."""

from proxy.demo.site import Site
from tests.simulators.contentful_queries import link

ASSET_LINK = {"type": "Link", "linkType": "Asset"}
ENTRY_LINK = {"type": "Link", "linkType": "Entry"}
PAGE_FIELDS = {
    "title": {"type": "Symbol"},
    "slug": {"type": "Symbol"},
    "note": {"type": "Text"},
    "code": {"type": "Symbol", "localized": False},
    "body": {"type": "RichText"},
    "cover": ASSET_LINK,
    "gallery": {"type": "Array", "items": ASSET_LINK},
    "parent": ENTRY_LINK,
}


async def space(rig, fallbacks=None, **traits):
    """An empty space with the type `page`. `fallbacks` has the locales besides `en`."""
    fallbacks = {"en": None} | (fallbacks or {})
    cms = await rig.cms("contentful", Site({}, [], tuple(fallbacks)), **traits)
    for locale in cms.locales:
        locale["fallbackCode"] = fallbacks[locale["code"]]
    put_type(cms, "page", PAGE_FIELDS)
    return cms


def put_type(cms, name, fields):
    cms.types[name] = {
        "sys": {"id": name, "type": "ContentType"},
        "displayField": "title",
        "fields": [{"id": key, "localized": True} | field for key, field in fields.items()],
    }


def put_entry(cms, key, type_name="page", **fields):
    """Each field is a dict by locale."""
    entry = {"sys": cms.next_sys("Entry", key), "fields": fields}
    entry["sys"]["contentType"] = link("ContentType", type_name)
    cms.put_record(key, entry)
    return entry


def node(node_type, *content, target=None):
    data = {"target": target} if target else {}
    return {"nodeType": node_type, "data": data, "content": list(content)}


async def send(proxy, cms, topic, resource):
    reply = await proxy.deliver(cms.event(topic, resource))
    assert reply.status == 202, reply.body
    return reply.json
