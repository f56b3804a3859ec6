"""Trying what the console's explorer offers."""

from urllib.parse import urlencode

from tests.support.rig import ADMIN


async def fields_of(proxy, type_name):
    query = urlencode({"source": "cms", "contentType": type_name})
    return (await proxy.get(f"/admin/fields?{query}", **ADMIN)).json


async def samples_that_match_nothing(proxy, type_name):
    """Each sample value is a button that filters by it."""
    queries = []
    for field in (await fields_of(proxy, type_name))["fields"]:
        parts = [(f"{field['name']}.{each['path']}", each) for each in field["parts"]]
        for path, described in ((field["name"], field), *parts):
            for sample in described["samples"]:
                key = f"fields.{path}" + "[startsWith]" * sample["isCut"]
                queries.append(urlencode({"contentType": type_name, key: sample["text"]}))
    assert queries
    return [each for each in queries if not (await proxy.list(each)).ids]


async def explore_everything(proxy):
    """For a source with `native`, once it is warm."""
    [source] = (await proxy.get("/admin/types", **ADMIN)).json["sources"]
    for each in source["types"]:
        name, count = each["name"], each["contents"]
        assert count == (await proxy.get(f"contents/size?contentType={name}")).json
        assert not (count and await samples_that_match_nothing(proxy, name))
    assert (await proxy.get(f"/sources/cms/native{source['nativeExample']}")).status == 200
