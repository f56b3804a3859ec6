"""A simulated WordPress with what a stock one has: categories, authors, covers and meta."""

from datetime import timedelta

from proxy.demo.site import Entry, Site
from tests.simulators.wordpress import Registered
from tests.support.sites import START

FIRST_FILE = 100_000


class Magazine:
    """Posts are numbered from 1, and each has the file `FIRST_FILE + number` as its cover."""

    @classmethod
    async def of(cls, rig, posts=5, categories=3):
        self = cls()
        self.cms = cms = await rig.cms("wordpress", Site({"post": {}}, []))
        ids = {"type": "array", "items": {"type": "integer"}}
        cms.registered["post"].taxonomies = ("category",)
        cms.registered["post"].properties |= {
            **{name: {"type": "integer"} for name in ("author", "featured_media")},
            "categories": ids,
            "meta": {"type": "object", "properties": {"related": ids}},
        }
        texts = {name: {"type": "string"} for name in ("name", "slug")}
        cms.registered["category"] = Registered(
            "term", "/wp/v2/categories", texts | {"parent": {"type": "integer"}}
        )
        cms.put_row("user", {"id": 1, "name": "Ana", "slug": "ana", "meta": []})
        for number in range(1, categories + 1):
            self.add_category(number)
        for number in range(1, posts + 1):
            self.add_post(number)
        return self

    def add_category(self, number):
        row = {"id": number, "name": f"Category {number}", "slug": f"c{number}", "parent": 0}
        self.cms.put_row("category", row)

    def add_post(self, number, updated=None, **values):
        updated = updated or START + timedelta(minutes=number)
        row = self.cms.render(Entry("post", f"p{number}", f"Post {number}", {}, updated=updated))
        file = {"id": FIRST_FILE + number, "source_url": f"/uploads/{number}.jpg"}
        self.cms.put_row("attachment", file | {k: row[k] for k in ("modified", "modified_gmt")})
        usual = {"author": 1, "featured_media": file["id"], "categories": [1], "meta": []}
        self.cms.put_row("post", row | {"id": number} | usual | values)

    def change(self, slug, number, /, **values):
        """Leaves the update time as it is, unless it is among the values."""
        self.cms.put_row(slug, self.cms.records[f"{slug}:{number}"] | values)


def at(moment):
    """The update times of a row, on a site that keeps UTC."""
    return dict.fromkeys(("modified", "modified_gmt"), f"{moment:%Y-%m-%dT%H:%M:%S}")


def body(html, protected=False):
    return {"rendered": html, "protected": protected}
