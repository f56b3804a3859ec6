"""Random edits through Strapi's own API. The seed decides them, whatever ids Strapi makes up."""

import random

from tests.real.strapi.oracle import LANGUAGES

_PATHS = {"post": "posts", "category": "categories", "author": "authors", "notice": "notices"}


class Editor:
    def __init__(self, strapi, seed):
        self._strapi = strapi
        self._rng = random.Random(seed)
        self._pending = []
        self._count = 0

    async def edit(self):
        """Make one edit, and give its name. Every kind comes once before any comes again."""
        self._pending = self._pending or self._rng.sample(EDITS, len(EDITS))
        self._count += 1
        edit = self._pending.pop()
        await edit(self, self._rng.choice(("en", *LANGUAGES)), f"edit-{self._count}")
        return edit.__name__

    async def create_post(self, locale, text):
        data = {
            "title": text,
            "slug": text,
            "cover": await self._file(),
            "author": await self._one("author"),
            "categories": await self._some("category", locale),
            "sections": [{"__component": "shared.quote", "by": await self._one("author")}],
        }
        await self._strapi.api("POST", f"posts?locale={locale}", data)

    async def create_draft(self, locale, text):
        data = {"title": text, "categories": await self._some("category", locale, "draft")}
        await self._strapi.api("POST", f"posts?locale={locale}&status=draft", data)

    async def create_category(self, locale, text):
        data = {"name": text, "parent": await self._one("category", locale)}
        await self._strapi.api("POST", f"categories?locale={locale}", data)

    async def create_author(self, locale, text):
        data = {"name": text, "posts": await self._some("post", "en")}
        await self._strapi.api("POST", "authors", data)

    async def edit_post(self, locale, text):
        """`views` is shared by the locales."""
        await self._put("post", locale, {"title": text, "views": self._count})

    async def translate(self, locale, text):
        name = self._rng.choice(["post", "category"])
        target = f"{_PATHS[name]}/{await self._one(name, 'en')}?locale=es"
        await self._strapi.api("PUT", target, {"slug": text})

    async def edit_components(self, locale, text):
        link = {"label": text, "post": await self._one("post", locale)}
        sections = [
            {"__component": "shared.gallery", "images": [await self._file()], "more": link},
            {"__component": "shared.prose", "text": text},
            {"__component": "shared.quote", "text": text, "by": await self._one("author")},
        ]
        self._rng.shuffle(sections)
        await self._put("post", locale, {"sections": sections, "seo": {"links": [link]}})

    async def edit_homepage(self, locale, text):
        data = {"headline": text, "hero": await self._one("post", locale)}
        await self._strapi.api("PUT", f"homepage?locale={locale}", data)

    async def save_draft(self, locale, text):
        target = f"posts/{await self._one('post', locale)}?locale={locale}&status=draft"
        await self._strapi.api("PUT", target, {"title": text, "author": await self._one("author")})

    async def discard_draft(self, locale, text):
        await self._strapi.act("discard", "post", await self._one("post", locale), locale)

    async def bulk_publish(self, locale, text):
        name = self._rng.choice(["post", "category"])
        ids = [await self._one(name, locale, "draft"), *await self._unpublished(name, locale)]
        path = f"/content-manager/collection-types/api::{name}.{name}/actions/bulkPublish"
        target, ids = f"{path}?locale={locale}", list(dict.fromkeys(ids))
        try:
            await self._strapi.admin("POST", target, {"documentIds": ids})
        except AssertionError:
            # Strapi publishes them all at once, and can fail with a 500 on ones that are related.
            for each in ids:
                await self._strapi.admin("POST", target, {"documentIds": [each]})

    async def unpublish_post(self, locale, text):
        if post := await self._one_to_spare("post", locale, text):
            await self._strapi.act("unpublish", "post", post, locale)

    async def unpublish_category(self, locale, text):
        if category := await self._one_to_spare("category", locale, text):
            await self._strapi.act("unpublish", "category", category, locale)

    async def delete_post(self, locale, text):
        if post := await self._one_to_spare("post", locale, text):
            await self._strapi.api(
                "DELETE", f"posts/{post}?locale={self._rng.choice([locale, '*'])}"
            )

    async def delete_category(self, locale, text):
        if category := await self._one_to_spare("category", locale, text):
            await self._strapi.api("DELETE", f"categories/{category}?locale={locale}")

    async def delete_author(self, locale, text):
        if author := await self._one_to_spare("author", locale, text):
            await self._strapi.api("DELETE", f"authors/{author}")

    async def relink_post(self, locale, text):
        data = {
            "author": await self._one("author"),
            "categories": await self._some("category", locale),
            "related": await self._some("post", locale),
        }
        await self._put("post", locale, data)

    async def relink_from_category(self, locale, text):
        await self._put("category", locale, {"posts": await self._some("post", locale)})

    async def relink_from_author(self, locale, text):
        await self._put("author", None, {"posts": await self._some("post", "en")})

    async def adopt_categories(self, locale, text):
        await self._put("category", locale, {"children": await self._some("category", locale)})

    async def take_one_to_one(self, locale, text):
        await self._put("post", locale, {"leads": await self._one("category", locale)})

    async def relink_notice(self, locale, text):
        await self._put("notice", None, {"text": text, "posts": await self._some("post", "en")})

    async def describe_image(self, locale, text):
        await self._strapi.upload(text, replacing=await self._file())

    async def replace_image(self, locale, text):
        await self._strapi.upload(text, width=self._count + 8, replacing=await self._file())

    async def delete_image(self, locale, text):
        await self._strapi.api("DELETE", f"upload/files/{await self._file()}")
        await self._strapi.upload(text, width=8)

    async def _put(self, name, locale, data):
        query = f"?locale={locale}" if locale else ""
        await self._strapi.api(
            "PUT", f"{_PATHS[name]}/{await self._one(name, locale)}{query}", data
        )

    async def _one_to_spare(self, name, locale, text):
        """With too few left for other edits to work on, one is created instead."""
        if len(await self._ids(name, locale, "published")) > 2:
            return await self._one(name, locale)
        return await getattr(self, f"create_{name}")(locale, text)

    async def _ids(self, name, locale, status):
        query = f"status={status}&locale={locale or 'en'}&sort=createdAt&pagination[limit]=100"
        rows = await self._strapi.api("GET", f"{_PATHS[name]}?{query}&fields=createdAt")
        return [row["documentId"] for row in rows]

    async def _unpublished(self, name, locale):
        published = await self._ids(name, locale, "published")
        return [each for each in await self._ids(name, locale, "draft") if each not in published]

    async def _one(self, name, locale=None, status="published"):
        return self._rng.choice(await self._ids(name, locale, status))

    async def _some(self, name, locale, status="published"):
        ids = await self._ids(name, locale, status)
        return self._rng.sample(ids, min(len(ids), self._rng.randint(1, 3)))

    async def _file(self):
        return self._rng.choice(await self._strapi.api("GET", "upload/files?sort=id"))["id"]


EDITS = [
    method for name, method in vars(Editor).items() if not name.startswith("_") and name != "edit"
]
