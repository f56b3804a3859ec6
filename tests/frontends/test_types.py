"""/project/types.ts."""

import pytest

from proxy.demo.site import Entry, FieldModel, Site
from proxy.sources.registry import ADAPTERS
from tests.sources.contentful.test_samples import FILES, serving
from tests.sources.test_flotiq import EXPORTS, serving_export
from tests.sources.test_kontent import RECORDINGS, serving_recording
from tests.support.sites import (
    BLOG_TYPES,
    START,
    blog,
    document,
    field,
    island,
    needs_samples,
    post,
)
from tests.support.typescript import type_errors, write_typed_answers

AWKWARD = ['a"; export const x = 1; //', "*/ `${x}`\n\u2028", "2 for 1", "名前", "class", "_type"]
AWKWARD += ["_snippet"]


def every_kind():
    kinds = {"body": "html", "day": "date", "open": "boolean", "photo": "image"}
    fields = BLOG_TYPES["post"] | {name: FieldModel(kind) for name, kind in kinds.items()}
    filled = {"body": "<p>Text</p>", "day": START, "open": True, "photo": "a.jpg"}
    entries = [
        post(20, **filled, more=["p0", "p1", "gone"]),
        Entry("post", "empty", "Empty", {}),
        Entry("post", "both", "Both", {"title": "Bread"}, {"es": {"title": "Pan"}}),
    ]
    types = BLOG_TYPES | {"post": fields | {"more": FieldModel("links", "post")}}
    return Site(types, blog(2).entries + entries, ("en", "es"))


async def awkward_island(rig):
    names = [*AWKWARD, "Content", "media", "blog_post", "blog-post", "Array", "snippet", "Omit"]
    documents = [
        document(number, *(field(each, each) for each in AWKWARD), type_name=name)
        for number, name in enumerate(names)
    ]
    block = document(90, field("quote", "Rise"), field("by", f"{1:024x}", "a|b"), type_name="block")
    documents += [
        document(
            50,
            field("blocks", [block], "inline|content"),
            field("size", AWKWARD[0], "e1|Size"),
            field("mixed", 5),
            field(
                "cover", {"name": "a", "url": "https://a.example/a", "dpi": 3, "by": None}, "media"
            ),
        ),
        document(51, field("mixed", ["five", None]), field("cover", "no object", "media")),
    ]
    cms = await island(rig, documents)
    sizes = [{"id": "1", "value": "small"}, {"id": "2", "value": AWKWARD[0]}]
    cms.models.append({"id": "e1", "name": "Size", "type": "enum", "values": sizes})
    return cms


USAGE = """\
import type { Content, ContentTypes, Post } from "./types";
declare const post: Post, content: Content;
const title: string | null | undefined = post.title;
const rank: number = post.rank ?? 0;
const same: ContentTypes["post"] = post;
if (content._type === "post") content.rank;
post.titel;
content.rank;
({ ...post, titel: "A" }) satisfies Post;
const wrong: number = post.title ?? 0;
"""


@pytest.mark.real_server
@pytest.mark.timeout(300)
async def test_tsc_accepts_every_vendors_answers_and_rejects_mistakes(rig):
    root = rig.directory / "typescript"
    root.mkdir()
    sources = {kind: await rig.cms(kind, every_kind()) for kind in ADAPTERS}
    for kind, cms in sources.items():
        await write_typed_answers(root / kind, await rig.proxy({kind: cms}))
        (root / kind / "usage.ts").write_text(USAGE)
    await write_typed_answers(root / "together", await rig.proxy(sources))
    await write_typed_answers(root / "awkward", await rig.proxy(await awkward_island(rig)))
    errors = await type_errors(root)
    mistakes = {f"{kind}/usage.ts:{line}" for kind in ADAPTERS for line in range(7, 11)}
    assert [each for each in errors if each.partition(": ")[0] not in mistakes] == []
    assert len(errors) == len(mistakes)


@needs_samples
@pytest.mark.real_server
@pytest.mark.timeout(300)
async def test_tsc_accepts_the_vendors_own_samples(rig):
    rig.redis_url = None
    proxies = [(await serving_recording(rig, name))[0] for name in RECORDINGS]
    proxies += [await rig.proxy((await serving_export(rig, name))[0]) for name in EXPORTS]
    proxies += [await rig.proxy(await serving(rig, name)) for name in FILES]
    for number, proxy in enumerate(proxies):
        await write_typed_answers(rig.directory / str(number), proxy)
    assert await type_errors(rig.directory) == []


async def test_relations_inline_contents_media_and_enums_are_spelled_out(rig):
    proxy = await rig.proxy(await awkward_island(rig))
    reply = await proxy.get("project/types.ts")
    assert reply.headers["Content-Type"] == "text/plain; charset=utf-8"
    for line in (
        "  blocks?: Block[];",
        "  by?: string | Content;",
        "  cover?: Media | string | null;",
        "  dpi?: number;",
        "  by?: unknown;",
        '  size?: "a\\"; export const x = 1; //" | "small";',
        "  _type_?: string | null;",
        '  "\\u540d\\u524d"?: string | null;',
        'export interface Content2 extends globalThis.Omit<ContentBase, "_snippet"> {',
        "  _snippet?: Snippet3;",
        "  _snippet?: string | null | Snippet3;",
        "  _snippet_?: string | null;",
    ):
        assert line in reply.body.decode("ascii").split("\n")
    assert b"  block: Block" not in reply.body
    assert (await proxy.get("project/types.ts?v=2")).headers["Cache-Status"].endswith("response")


async def test_it_describes_only_what_the_caller_may_read_and_follows_changes(rig):
    cms = await rig.cms("flotiq", blog())
    secret = await island(rig, [document(1, field("salary", 1, "number"), type_name="staff")])
    clients = [{"token": "site", "sources": ["cms"]}, {"token": "all"}]
    proxy = await rig.proxy({"cms": cms, "hr": secret}, clients=clients)

    async def types(token):
        return (await proxy.get("project/types.ts", Authorization=f"Bearer {token}")).body.decode()

    assert "  author?: string | Author;" in await types("site")
    assert "salary" not in await types("site")
    assert "salary?: number" in await types("all")
    secret.put_record("2", document(2, field("bonus", 1, "number"), type_name="staff"))
    await proxy.admin("purge", source="hr")
    assert "bonus?: number" in await types("all")
    assert (await proxy.get("project/types.ts")).status == 401
