"""Ways in which sites bend Strapi's API, each as the body of a middleware."""

from typing import NamedTuple


class Customisation(NamedTuple):
    middleware: str
    check_says: tuple[str, ...]
    lost: tuple[str, ...] = ()
    """What Strapi then does not give of a post, or gives in another shape."""


def before(code, path="/api/posts"):
    return f"if (ctx.path === '{path}') {{ const query = ctx.query; {code} }} await next();"


def after(code, path="/api/posts"):
    return f"await next(); if (ctx.path === '{path}' && ctx.status === 200) {{ {code} }}"


def each_post(code):
    return after(f"for (const post of ctx.body.data) {{ {code} }}")


def hiding(*names):
    return f"hide({list(names)}); await next();"


REREADS = "each poll reads the whole type"
POPULATED = ("cover", "author", "categories", "related", "leads", "seo", "sections")

SERVED = {
    "private updatedAt": Customisation(
        hiding("updatedAt"),
        ("hides updatedAt of 'post'", REREADS, "privateAttributes", "hides updatedAt of files"),
        ("lastUpdate", "cover", "seo", "sections"),
    ),
    "private createdAt and publishedAt": Customisation(
        "hide(['createdAt', 'publishedAt'], ['api::post.post']); await next();",
        ("hides publishedAt of 'post'", "lack: post.createdAt, post.publishedAt"),
        ("createdAt", "publishedAt"),
    ),
    "private locale and id": Customisation(
        "hide(['locale', 'id'], ['api::post.post']); await next();",
        ("hides id, locale of 'post'",),
    ),
    "private relation, and media in a component": Customisation(
        "hide(['author'], ['api::post.post']); hide(['image'], ['shared.seo']); await next();",
        ("lack: post.author, shared.seo.image",),
        ("author", "seo"),
    ),
    "forced sort with ties": Customisation(
        before("query.sort = 'featured:desc';"), ("forces its own sort order on lists of 'post'",)
    ),
    "forced sort by date, and a low maxLimit": Customisation(
        before("query.sort = 'createdAt:desc'; strapi.config.set('api.rest.maxLimit', 30);"),
        ("forces its own sort order", "gives only 30 entries of 'post' a page"),
    ),
    "replaced paging": Customisation(
        before("query.pagination = { page: 1, pageSize: 40 };"), ("gives only 40 entries",)
    ),
    "forced page size": Customisation(
        before("query.pagination = { ...query.pagination, pageSize: 40 };"),
        ("gives only 40 entries",),
    ),
    "500 on large pages": Customisation(
        before("if (query.pagination.limit > 20) throw new Error('Out of memory');"),
        ("fails on a page of 100 entries of 'post'",),
    ),
    "replaced populate": Customisation(
        before("query.populate = { cover: true, author: true, sections: true };"),
        ("sets its own populate for 'post'", "post.categories", "post.seo", "shared.quote.by"),
        POPULATED[2:],
    ),
    "replaced fields": Customisation(
        before("query.fields = ['title', 'slug'];"),
        ("hides updatedAt, publishedAt, locale of 'post'", "post.summary"),
        (
            *("lastUpdate", "createdAt", "publishedAt", "body", "summary", "views", "big"),
            *("price", "featured", "day", "hour", "moment", "level", "extra"),
        ),
    ),
    "replaced filters": Customisation(
        before("query.filters = { title: { $notNull: true } };"),
        ("replaces the filters on lists of 'post'", REREADS),
    ),
    "no meta": Customisation(after("delete ctx.body.meta;"), ("leaves the count", REREADS)),
    "every reply flattened": Customisation(
        "await next(); if (ctx.status === 200 && ctx.body.data) ctx.body = ctx.body.data;",
        ("leaves the count", "does not see deleted files"),
    ),
    "a controller that needs a field": Customisation(each_post("post.title.trim();"), ()),
    "values in other shapes": Customisation(
        each_post(
            "post.cover &&= post.cover.url; post.author &&= post.author.id; post.views &&= 'many';"
        ),
        ("gives post.author, post.cover, post.views of 'post' in another shape",),
        ("cover", "author", "views"),
    ),
    "rewritten times": Customisation(
        each_post("post.updatedAt &&= Date.parse(post.updatedAt);"),
        ("rewrites updatedAt or publishedAt of 'post'",),
        ("lastUpdate", "updatedAt"),
    ),
    "500 from the count of files": Customisation(
        before("throw new Error('Bad query');", "/api/upload/files/page"),
        ("does not see deleted files",),
    ),
    "404 from the media library": Customisation(
        "if (ctx.path.startsWith('/api/upload')) return ctx.notFound(); await next();",
        ("status 404 for the list of files, so polling does not see edits of media",),
    ),
}

# Each with the type that cannot be served.
FAILING = {
    "removed route": (
        "author",
        Customisation(
            before("return ctx.notFound();", "/api/authors"),
            ("has no route that lists 'author'", "give it a find route"),
        ),
    ),
    "removed route of a single type": (
        "homepage",
        Customisation(
            before("return ctx.notFound();", "/api/homepage"),
            ("has no route that lists 'homepage'",),
        ),
    ),
    "a policy that forbids": (
        "category",
        Customisation(
            before("return ctx.forbidden();", "/api/categories"), ("allow find on category",)
        ),
    ),
    "private documentId": (
        "author",
        Customisation(
            "hide(['documentId'], ['api::author.author']); await next();",
            ("hides the documentId of 'author'", "out of privateAttributes"),
        ),
    ),
    "replaced query": (
        "post",
        Customisation(
            before("ctx.query = { populate: '*' };"),
            ("ignores both the filters and the paging for 'post'", "pass ctx.query on"),
        ),
    ),
}
