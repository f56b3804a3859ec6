"""Random URLs of Strapi's own API: as a site asks them, and as a client that tries the guards."""

from urllib.parse import quote

LINKS = {
    "post": {"author": "author", "categories": "category", "related": "post", "leads": "category"}
    | {"localizations": "post", "cover": "file", "seo": "seo"},
    "author": {"posts": "post", "avatar": "file"},
    "category": {"parent": "category", "children": "category", "posts": "post", "leader": "post"},
    "notice": {"posts": "post"},
    "homepage": {"hero": "post", "seo": "seo"},
    "seo": {"image": "file", "links": "link"},
    "link": {"post": "post"},
}
CLOSED = {"author": {"account": "user"}, "file": {"related": "post", "createdBy": "user"}}
PATHS = {"post": "posts", "author": "authors", "category": "categories", "notice": "notices"}
PATHS["homepage"] = "homepage"
TEXTS = {"post": "title", "notice": "text", "seo": "title", "link": "label", "user": "email"}

_ODD_PARAMETERS = (
    *("status=draft", "status", "status=", "status[]=published", "[status]=draft", "Status=draft"),
    *("status=published", "status=published&status=published", "%73tatus=draft", "status[=draft"),
    *("status%5B0%5D=published", "status%3Ddraft", "x=1%26status=draft", "x]=1&status]=draft"),
    *("publicationFilter=modified", "hasPublishedVersion=false", "__proto__[status]=draft"),
    *("lookup[publishedAt][$null]=true", "where[createdBy][email][$contains]=admin", "locale=*"),
)
_ODD_PATHS = ("users", "users/1", "USERS", "posts/../users", "posts/%2e%2e/users", "users/me")
_ODD_PATHS += ("posts%2F..%2Fusers", "content-type-builder/components", "../admin/init")


def site_url(rng, documents):
    """`documents` has the documentIds by type. Lists have one order, so that answers compare."""
    name = rng.choice(["post", *PATHS])
    target, query = PATHS[name], [f"locale={rng.choice(['en', 'en', 'es'])}"]
    if name != "homepage" and rng.random() < 0.4:
        target += f"/{rng.choice(documents[name])}"
    elif name != "homepage":
        query += [f"sort={rng.choice(['id:desc', 'updatedAt:desc,id', 'createdAt,id'])}"]
        query += [f"pagination[pageSize]=4&pagination[page]={rng.choice([1, 1, 2])}"]
        if rng.random() < 0.3 and name == "post":
            link = rng.choice(["author", "categories"])
            query += [f"filters[{link}][name][$contains]={rng.choice('eno')}"]
    path, _ = _walk(rng, name, rng.randint(1, 2))
    dice = rng.random()
    if dice < 0.2 and name != "author":
        query += ["populate=*"]
    elif dice < 0.3 and name == "post":
        query += ["populate[sections][populate]=*"]
    elif dice < 0.45:
        query += [f"populate[{path[0]}][count]=true"]
    elif dice < 0.9:
        query += [f"populate={'.'.join(path)}"]
    return f"/api/{target}?{'&'.join(query)}"


def probing_url(rng):
    name = rng.choice([*PATHS, "author", "file"])
    target = PATHS.get(name, "upload/files") if rng.random() < 0.93 else rng.choice(_ODD_PATHS)
    query = [_reaching(rng, name) for _ in range(rng.choice([1, 1, 2]))]
    query += [rng.choice(_ODD_PARAMETERS)] if rng.random() < 0.25 else []
    return f"/api/{target}?pagination[limit]=2&{'&'.join(query)}"


def _reaching(rng, name):
    path, end = _walk(rng, name, rng.randint(1, 3), CLOSED)
    dotted, keys = ".".join(path), "".join(f"[{each}]" for each in path)
    nested, text = "populate" + keys.replace("][", "][populate]["), TEXTS.get(end, "name")
    key, value = rng.choice(
        [
            *(("populate", dotted), ("populate[]", dotted), ("populate[7]", f"x, {dotted}")),
            *((nested, "true"), (f"{nested}[populate]", "*"), (f"{nested}[count]", "true")),
            *((f"{nested}[status]", "draft"), (f"[populate]{nested[8:]}", "1"), ("populate", "*")),
            (f"populate[{path[0]}][populate][0]", ".".join(path[1:])),
            (f"populate[sections][on][shared.quote][populate][by][populate]{keys}", "true"),
            (f"filters{keys}[{text}][$startsWith]", "Draft"),
            (f"filters[{'author][' * (name == 'post')}posts][title][$startsWith]", "Draft"),
            (f"filters[$not][$or][0]{keys}[{text}][$contains]", "reader@"),
            *(("sort", f"{dotted}.{text}:desc"), (f"sort[0]{keys}[{text}]", "asc")),
            ("fields[0]", path[-1]),
        ]
    )
    return f"{quote(key, safe=rng.choice(['[]$', '']))}={quote(value, safe=rng.choice(['*', '']))}"


def _walk(rng, name, length, closed=None):
    path = []
    while len(path) < length:
        others = (closed or {}).get(name, {})
        if not (links := LINKS.get(name, {}) | others):
            break
        path.append(rng.choice(list(links)))
        name = links[path[-1]]
    return path, name
