"""A site whose editors never rest, and the URLs that its frontend reads."""

from dataclasses import replace
from datetime import timedelta

from proxy.demo.site import FieldModel
from tests.support.sites import BLOG_TYPES, START, blog, our_id, post

POSTS, SLUGS = 12, 16
WORDS = ("rye", "spelt", "oats")


def site():
    types = BLOG_TYPES | {"post": BLOG_TYPES["post"] | {"next": FieldModel("link", "post")}}
    return replace(blog(POSTS, languages=("en", "es")), types=types)


def urls(cms):
    posts, author = "contentType=post", our_id(cms, "a1", "author")
    return [
        *(f"contents?{posts}&sort=fields.rank:asc&take=4&skip={skip}" for skip in (0, 4, 8, 40)),
        *(f"content?{posts}&fields.slug=post-{n}&includeRelatedContent=2" for n in range(SLUGS)),
        *(f"contents/{our_id(cms, f'p{n}')}?format=flat" for n in (0, 5, POSTS, POSTS + 1)),
        *(f"contents?{posts}&search={word}&take=2&includeTotalCount=true" for word in WORDS),
        f"contents?{posts}&search=rye&searchIn=title&highlight=true&select=slug&language=es",
        f"contents/facets?{posts}&facets=fields.author,lastUpdate:month",
        f"contents/facets?{posts}&facets=fields.next,fields.rank&search=spelt&take=2",
        "contents/facets?facets=contentType&language=es",
        "content?fields.slug=post-3&fields.rank[gt]=5",
        "contents/size?fields.slug[in]=post-1,post-13",
        "contents/size",
        f"contents/size?{posts}",
        f"contents/size?{posts}&language=es",
        f"contents/size?{posts}&fields.title[contains]=rye",
        f"contents?{posts}&sort=lastUpdate:desc&take=2&select=slug",
        f"contents?{posts}&fields.author={author}&take=2&includeTotalCount=true",
        f"contents?{posts}&fields.author.title[contains]=oats",
        f"contents?{posts}&or[0][fields.rank][gt]=15&or[1][fields.title][contains]=spelt&take=2",
        f"contents?{posts}&take=3&includeRelatedContent=all&format=flat&language[in]=es,en",
        "contents?contentType[ne]=post&sort=fields.title:asc&take=2",
        "contents?contentType=author&includeRelatedContent=1",
    ]


def random_change(rng, cms, step):
    """Makes one change at the CMS, and gives its webhook."""
    updated = START + timedelta(days=step + 1)
    number = rng.randrange(POSTS + 3)
    entry = cms.entries.get(f"p{number}")
    title = f"{rng.choice(WORDS)} {step}"
    if entry is None:
        entry = post(number)
    elif (dice := rng.random()) < 0.15:
        return cms.webhook(cms.remove(entry.key), removed=True)
    elif dice < 0.3:
        entry = cms.entries[rng.choice(["a0", "a1", "a2", "t0"])]
        entry = replace(entry, values=entry.values | {"title": title})
    elif dice < 0.4:
        entry = replace(entry, translations={} if entry.translations else {"es": {"title": title}})
    else:
        choices = {
            "title": title,
            "slug": f"post-{rng.randrange(SLUGS)}",
            "rank": rng.randrange(20),
            "author": f"a{rng.randrange(3)}",
            "next": f"p{rng.randrange(POSTS + 3)}",
        }
        entry = replace(entry, values=entry.values | dict([rng.choice(list(choices.items()))]))
    entry = replace(entry, updated=updated)
    cms.put(entry)
    return cms.webhook(entry)


def gist(reply):
    """What must not be stale. The body of a 404 has a request id, which always differs."""
    assert reply.status in (200, 404), reply.body
    return reply.status == 200 and reply.body, reply.headers.get("X-Total-Count")
