import pytest

from tests.support.sites import document, field, island

TITLES = ["a,b", "a", "b", "C++", "C  ", "a b", "100%", "Ünï", "a=b"]


@pytest.fixture
async def proxy(rig):
    documents = [
        document(number, field("title", title), updated=f"2025-01-01T{number:02}:00:00.000Z")
        for number, title in enumerate(TITLES)
    ]
    return await rig.proxy(await island(rig, documents))


async def test_every_spelling_that_clients_use(proxy):
    spellings = {
        "fields.title=a,b": ["a,b"],
        "fields.title[in]=a,b": ["a", "b"],
        "fields.title[in]=a%2Cb": ["a", "b"],
        "fields.title[in]=a%2cb,b": ["a,b", "b"],
        "fields.title%5Bin%5D=a&fields.title[in]=b": ["a", "b"],
        "fields.title[in][]=a&fields.title[in][]=b": ["a", "b"],
        "fields.title[in][0]=a&fields.title[in][1]=b": ["a", "b"],
        "fields.title[in]=": [],
        "fields.title=C++": ["C++", "C  "],
        "fields.title=C%2B%2B": ["C++"],
        "fields.title=a+b": ["a b"],
        "fields.title[ne]=C++&fields.title[startsWith]=C": [],
        "fields.title[contains]=+": ["C  ", "a b"],
        "fields.title=100%": ["100%"],
        "fields.title=%C3%9Cn%C3%AF": ["Ünï"],
        "fields.title=a=b": ["a=b"],
        "lastUpdate[lt]=2025-01-01T03:00:00+01:00": ["a,b", "a"],
        "lastUpdate=2025-01-01T03:00:00+01:00": ["b"],
        "&take=1&&sort=&_=17": ["a,b"],
        "pagination[take]=2&pagination[skip]=1": ["a", "b"],
        "take=0": [],
        "or[7][fields.title]=b&or[2][fields.title][in][]=a": ["a", "b"],
        "or%5B0%5D%5Bfields.title%5D%5Bin%5D=a,b&or[0][fields.title][ne]=a": ["b"],
        "fields.title[icontains]=UNI": ["Ünï"],
        "search=b+A": ["a,b", "a b", "a=b"],
        "search=+&take=1": ["a,b"],
        "search=%2B%2B": [],
        "skip=9999999999999999&take=9999999999999999": [],
        "sort[lastUpdate]=desc&take=1": ["a=b"],
        "sort=contentType%3Aasc%2ClastUpdate%3Adesc&take=1": ["a=b"],
        "sort=fields.title&take=2": ["100%", "a"],
        "language[nin]=en": [],
        "language[in]=fr,en&language[ne]=fr&take=1": ["a,b"],
        "contentType=nothing": [],
        "id=not-an-id": [],
        "source=elsewhere": [],
    }
    assert {query: (await proxy.list(query)).field("title") for query in spellings} == spellings


async def test_bad_input_names_the_parameter_and_the_fix(proxy):
    many = ",".join(["x"] * 1001)
    mistakes = {
        "contenttype=post": ("contenttype", "did you mean 'contentType'"),
        "limit=5": ("limit", "did you mean 'take'"),
        "slug=x": ("slug", "did you mean 'fields.slug'"),
        "field.title=x": ("field.title", "did you mean 'fields.title'"),
        "fields.=x": ("fields.", "fields.<name>"),
        "pagination[limit]=1": ("pagination[limit]", "did you mean 'pagination["),
        "fields.a[neq]=1": ("fields.a[neq]", "did you mean 'fields.a[ne]'"),
        "fields.a[startswith]=1": ("fields.a[startswith]", "startsWith"),
        "fields.a[eq]=1": ("fields.a[eq]", "fields.a=value"),
        "fields.a[gt][0]=1": ("fields.a[gt][0]", "takes one value"),
        "fields.a[empty]=maybe": ("fields.a[empty]", "true or false"),
        "language[gt]=en": ("language[gt]", "takes in, ne, nin"),
        "contentType=post&undefined": ("undefined", "client dropped an option"),
        "or[0]=x": ("or[0]", "or[0][fields.a]=x"),
        "or[0][title]=x": ("or[0][title]", "did you mean 'fields.title'"),
        "or[0][language]=en": ("or[0][language]", "outside or"),
        "or[0][fields.a][neq]=1": ("or[0][fields.a][neq]", "'or[0][fields.a][ne]'"),
        "&".join(f"or[{n}][id]=1" for n in range(11)): ("or", "more than 10 alternatives"),
        "&".join(f"or[{n % 2}][id]=1" for n in range(51)): ("query", "more than 50 filters"),
        "search=" + "a+" * 21: ("search", "more than 20 words"),
        "searchIn=fields.": ("searchIn", "searchIn=title,body"),
        "highlight=yes": ("highlight", "true or false"),
        "search_columns=title": ("search_columns", "did you mean 'searchIn'?"),
        "facets=source": ("facets", "/api/1.0/contents/facets"),
        "search=a&search=b": ("search", "give it once"),
        "take=-1": ("take", "whole number"),
        "take=%D9%A3": ("take", "whole number"),
        "skip=1.5": ("skip", "whole number"),
        "take=1&take=2": ("take", "give it once"),
        "sort=title:asc": ("sort", "did you mean 'fields.title'"),
        "sort=lastUpdate:undefined": ("sort", "asc or desc"),
        "includeTotalCount=1": ("includeTotalCount", "true or false"),
        "fields.a=%FF": ("fields.a", "UTF-8"),
        f"id[in]={many}": ("id[in]", "more than 1,000 values"),
        "&".join(f"fields.f{n}=1" for n in range(51)): ("query", "more than 50 filters"),
        "sort=" + ",".join(["name:asc"] * 9): ("sort", "more than 8 keys"),
        "fields.a=" + "x" * 33_000: ("url", "over 32,768 bytes"),
    }
    for query, (parameter, fix) in mistakes.items():
        reply = await proxy.list(query)
        [detail] = reply.error["details"]["fields"]
        assert (reply.status, reply.error["code"]) == (400, "VALIDATION_ERROR")
        assert detail["field"] == parameter
        assert fix in detail["message"]
        assert reply.headers["X-Related-Content-Resolved-Depth"] == "0"


async def test_a_bad_depth_gets_the_exact_message(proxy):
    for value in ("foo", "-1", "1.5", "16", "TRUE", "", "%FF"):
        reply = await proxy.list(f"includeRelatedContent={value}")
        assert (
            reply.error["message"]
            == "includeRelatedContent must be one of: false, true, 0..15, all"
        )


async def test_requests_at_the_limits_are_served(proxy):
    ids = ",".join(f"{number:024x}" for number in range(1000))
    assert len((await proxy.list(f"id[in]={ids}")).ids) == len(TITLES)
    assert (await proxy.list("&".join(f"fields.f{n}[ne]=1" for n in range(50)))).status == 200
