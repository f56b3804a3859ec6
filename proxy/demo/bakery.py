"""The demo's content: the web site of an invented bakery, spread over five CMSs."""

from datetime import UTC, datetime
from typing import Any

from proxy.demo.site import Entry, FieldModel, Site

TEXT, SLUG, HTML = FieldModel("text"), FieldModel("slug"), FieldModel("html")
NUMBER, DATE, IMAGE = FieldModel("number"), FieldModel("date"), FieldModel("image")
BILINGUAL = ("en", "es")


def _day(month: int, day: int) -> datetime:
    return datetime(2026, month, day, 9, tzinfo=UTC)


def _entry(
    type_name: str, key: str, updated: datetime, es: dict[str, str] | None = None, **values: Any
) -> Entry:
    return Entry(type_name, key, values["title"], values, {"es": es} if es else {}, updated)


BLOG = Site(
    {
        "post": {
            "title": TEXT,
            "slug": SLUG,
            "body": HTML,
            "published": DATE,
            "author": FieldModel("link", "author"),
            "categories": FieldModel("links", "category"),
        },
        # A post has an author, who has a favourite post: a cycle.
        "author": {"title": TEXT, "portrait": IMAGE, "favourite": FieldModel("link", "post")},
        "category": {"title": TEXT, "slug": SLUG},
    },
    [
        _entry(
            "post",
            "winter_sourdough",
            _day(11, 24),
            title="Sourdough in winter",
            slug="sourdough-in-winter",
            published=_day(11, 24),
            body="<p>A cold kitchen slows the starter. Use warmer water and give it time.</p>",
            author="ines",
            categories=["bread", "technique"],
            es={
                "title": "Masa madre en invierno",
                "slug": "masa-madre-en-invierno",
                "body": "<p>El frío frena la masa madre. Usa agua más templada y dale tiempo.</p>",
            },
        ),
        _entry(
            "post",
            "rye_basics",
            _day(10, 6),
            title="Why rye is sticky",
            slug="why-rye-is-sticky",
            published=_day(10, 5),
            body="<p>Rye holds water and builds little gluten. Wet your hands; do not knead.</p>",
            author="tomas",
            categories=["bread"],
            es={
                "title": "Por qué se pega el centeno",
                "slug": "por-que-se-pega-el-centeno",
                "body": "<p>El centeno retiene agua y apenas forma gluten. Mójate las manos.</p>",
            },
        ),
        _entry(
            "post",
            "cold_butter",
            _day(9, 14),
            title="Keep the butter cold",
            slug="keep-the-butter-cold",
            published=_day(9, 14),
            body="<p>If the butter shines, stop folding and chill the dough.</p>",
            author="ines",
            categories=["technique"],
        ),
        _entry(
            "author",
            "ines",
            _day(3, 2),
            title="Inés Varela",
            portrait="ines.jpg",
            favourite="winter_sourdough",
        ),
        _entry(
            "author",
            "tomas",
            _day(3, 9),
            title="Tomás Reed",
            portrait="tomas.jpg",
            favourite="cold_butter",
        ),
        _entry("category", "bread", _day(2, 1), {"title": "Pan"}, title="Bread", slug="bread"),
        _entry(
            "category",
            "technique",
            _day(2, 1),
            {"title": "Técnica"},
            title="Technique",
            slug="technique",
        ),
    ],
    BILINGUAL,
)

SHOP = Site(
    {
        "product": {
            "title": TEXT,
            "slug": SLUG,
            "price": NUMBER,
            "photo": IMAGE,
            "goes_with": FieldModel("links", "product"),
        }
    },
    [
        _entry(
            "product",
            "basket",
            _day(11, 20),
            {"title": "Cesta de fermentación"},
            title="Proving basket",
            slug="proving-basket",
            price=18.5,
            photo="basket.jpg",
            goes_with=["scraper"],
        ),
        _entry(
            "product",
            "scraper",
            _day(8, 3),
            {"title": "Rasqueta"},
            title="Dough scraper",
            slug="dough-scraper",
            price=4,
            photo="scraper.jpg",
            goes_with=[],
        ),
        _entry(
            "product",
            "pot",
            _day(6, 17),
            {"title": "Olla de hierro"},
            title="Cast-iron pot",
            slug="cast-iron-pot",
            price=64,
            photo="pot.jpg",
            goes_with=["basket"],
        ),
    ],
    BILINGUAL,
)

PAGES = Site(
    {"page": {"title": TEXT, "slug": SLUG, "body": HTML}},
    [
        _entry(
            "page",
            "about",
            _day(11, 18),
            {"title": "El obrador", "body": "Dos hornos y un molino."},
            title="The bakery",
            slug="about",
            body="Two ovens and one mill.",
        ),
        _entry(
            "page",
            "hours",
            _day(5, 4),
            {"title": "Horario", "body": "De siete a dos."},
            title="Opening hours",
            slug="hours",
            body="Seven to two.",
        ),
    ],
    BILINGUAL,
)

HELP = Site(
    {"question": {"title": TEXT, "slug": SLUG, "answer": HTML}},
    [
        _entry(
            "question",
            "freezing",
            _day(11, 12),
            title="Can I freeze a loaf?",
            slug="freezing",
            answer="<p>Yes. Slice it first.</p>",
        ),
        _entry(
            "question",
            "delivery",
            _day(4, 21),
            title="Do you deliver?",
            slug="delivery",
            answer="<p>On Saturdays, by bicycle.</p>",
        ),
    ],
)

CLASSES = Site(
    {
        "workshop": {
            "title": TEXT,
            "starts": DATE,
            "seats": NUMBER,
            "room": FieldModel("link", "room"),
        },
        "room": {"title": TEXT},
    },
    [
        _entry(
            "workshop",
            "first_loaf",
            _day(11, 9),
            title="Your first loaf",
            starts=_day(12, 5),
            seats=8,
            room="back_kitchen",
        ),
        _entry(
            "workshop",
            "croissants",
            _day(7, 1),
            title="A day of croissants",
            starts=_day(12, 12),
            seats=6,
            room="back_kitchen",
        ),
        _entry("room", "back_kitchen", _day(1, 15), title="The back kitchen"),
    ],
)

SOURCES = {
    "blog": ("kontent", BLOG),
    "shop": ("flotiq", SHOP),
    "pages": ("content-island", PAGES),
    "help": ("contento", HELP),
    "classes": ("core", CLASSES),
}
