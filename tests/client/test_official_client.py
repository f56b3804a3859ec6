import asyncio
import json

from tests.support.node import NODE_PROJECT, install_client
from tests.support.sites import KINDS, blog, our_id


def first(value):
    return value[0] if isinstance(value, list) else value


async def test_it_lists_gets_counts_sorts_pages_and_expands(rig):
    install_client()
    sources = {kind: await rig.cms(kind, blog()) for kind in KINDS}
    proxy = await rig.proxy(sources, clients=[{"token": "site-token"}])
    node = await asyncio.create_subprocess_exec(
        "node",
        NODE_PROJECT / "frontend.mjs",
        f"127.0.0.1:{proxy.port}",
        stdout=asyncio.subprocess.PIPE,
    )
    seen = json.loads((await node.communicate())[0])

    assert (seen["project"]["languages"], seen["size"], seen["missing"]) == (["en"], 60, 404)
    expected = [(KINDS[4], "p11"), *((kind, "p10") for kind in KINDS)]
    assert [post["id"] for post in seen["page"]] == [
        our_id(sources[k], key, source=k) for k, key in expected
    ]
    assert [post["title"] for post in seen["chosen"]] == ["Post 2"]
    authors = [first(post["author"]) for post in seen["expanded"]]
    assert [(each["title"], first(each["team"])["title"]) for each in authors] == [
        ("Author 1", "Team")
    ] * 5
    assert (seen["one"]["title"], seen["one"]["author"][0]["team"]) == ("Post 3", ["kontent:t0"])
