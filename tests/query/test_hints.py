import random
import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.core.errors import InvalidRequest
from proxy.query.parsing import parse_query
from tests.support.queries import repeatable

OURS = {
    "locale=es": "language",
    "q=rye": "search",
    "sort=-fields.published": "fields.published:desc",
    "sort=-title": "fields.title:desc",
    "sort=lastupdate:desc": "lastUpdate:desc",
    # Strapi
    "filters[slug][$eq]=a": "fields.slug",
    "filters[name][$containsi]=a": "fields.name[icontains]",
    "filters[author][name][$notIn][0]=a": "fields.author.name[nin]",
    "filters[$or][1][price][$gte]=3": "or[1][fields.price][gte]",
    "filters[$and][0][cover][$null]=true": "fields.cover[empty]",
    "filters[cover][$null]=false": "fields.cover[empty]=false",
    "filters[cover][$notNull]=true": "fields.cover[empty]=false",
    "filters[cover][$notNull]=false": "fields.cover[empty]",
    "filters[documentId][$in][0]=a": "id[in]",
    "filters[price][$between][0]=1": "fields.price[gte]=low&fields.price[lte]=high",
    "fields.price[$lt]=3": "fields.price[lt]",
    "populate=*": "includeRelatedContent",
    "populate[author][fields][0]=name": "includeRelatedContent",
    "fields[0]=title": "select",
    "pagination[pageSize]=5": "pagination[take]",
    "pagination[page]=2": "skip",
    "pagination[withCount]=true": "includeTotalCount",
    "sort[0]=publishedAt:desc": "sort=fields.publishedAt:desc",
    "sort=updatedAt:desc": "lastUpdate:desc",
    # Contentful
    "content_type=post": "contentType",
    "sys.id[in]=a,b": "id[in]",
    "sys.updatedAt[gte]=2025-01-01": "lastUpdate[gte]",
    "order=-sys.createdAt,fields.title": "sort=fields.createdAt:desc,fields.title",
    "query=rye": "search",
    "include=2": "includeRelatedContent",
    "fields.title[match]=rye": "fields.title[icontains]",
    "fields.cover[exists]=true": "fields.cover[empty]=false",
    "fields.cover[exists]=false": "fields.cover[empty]",
    "sys.publishedAt[exists]=false": "fields.publishedAt[empty]",
    # Kontent.ai
    "system.type[in]=a,b": "contentType[in]",
    "system.codename=a": "id",
    "system.collection=a": "fields.system__collection",
    "elements.tags[any]=a,b": "fields.tags[in]",
    "elements.title[nempty]": "fields.title[empty]=false",
    "elements=title": "select",
    "excludeElements=body": "exclude",
    "depth=2": "includeRelatedContent",
    "order=system.last_modified[desc]": "sort=lastUpdate:desc",
    # WordPress
    "per_page=5": "take",
    "s=rye": "search",
    "_embed": "includeRelatedContent",
    "_fields=title": "select",
    "orderby=modified": "sort=lastUpdate",
    "order=desc": "sort=fields.date:desc",
    "categories=3": "fields.categories",
    "tags=3": "fields.tags",
    "author=3": "fields.author",
    "after=2025-01-01": "fields.date[gt]",
}


def message(query):
    with pytest.raises(InvalidRequest) as refusal:
        parse_query(query)
    return str(refusal.value)


def test_other_vendors_spellings_are_answered_with_ours():
    assert {q: re.search("did you mean '(.*?)'", message(q))[1] for q in OURS} == OURS


def test_what_is_no_parameter_here_is_explained():
    assert "a source with preview = true" in message("preview=true")
    assert "a source with preview = true" in message("status=draft")
    assert "Authorization" in message("access_token=hush")
    assert "hush" not in message("access_token=hush")


PIECES = [
    *"[]&=,.:+-$% 0\n\x00é\udcff",
    *("or[0]", "[fields.a]", "fields.", "filters", "[$or]", "[in]", "[]", "[empty]", "[gt]"),
    *("sort", "order", "search", "language", "take", "id", "%FF", "%5B", "%2C", "%ED%A0%80"),
]


@repeatable(40)
@given(st.integers().map(random.Random))
def test_the_parser_accepts_or_refuses_and_never_fails(rng):
    for _ in range(300):
        with suppress(InvalidRequest):
            assert parse_query("".join(rng.choices(PIECES, k=rng.randint(1, 9)))).skip == 0
