"""From a query written for another CMS, or misspelt, to the way it is written here."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from proxy.core.query import FIELD_PREFIX


def _table(*rows: tuple[str, str]) -> dict[str, str]:
    return {name: ours for names, ours in rows for name in names.split()}


_PARAMETERS = _table(
    ("limit per_page perPage pageSize page_size first _limit", "take"),
    ("offset start _start", "skip"),
    ("pagination[limit] pagination[pageSize]", "pagination[take]"),
    ("pagination[start] pagination[offset]", "pagination[skip]"),
    ("pagination[withCount] count", "includeTotalCount"),
    ("locale locales lang _locale", "language"),
    ("q _q s query", "search"),
    ("search_columns search_fields searchFields restrictSearchableAttributes", "searchIn"),
    ("snippet snippets attributesToHighlight attributesToSnippet", "highlight"),
    ("facet_by groupBy group_by aggs aggregations", "facets"),
    ("populate depth _embed expand hydrate", "includeRelatedContent"),
    ("fields _fields elements", "select"),
    ("excludeElements", "exclude"),
    ("ids", "id[in]"),
    ("after", "fields.date[gt]"),
    ("before", "fields.date[lt]"),
    ("modified_after", "lastUpdate[gt]"),
    ("modified_before", "lastUpdate[lt]"),
)
_ADVICE = _table(
    ("page paged pagination[page]", "did you mean 'skip'? Page 3 of 10 each is take=10&skip=20"),
    (
        "preview draft drafts publicationState",
        "drafts come from a source with preview = true, read with a token that names it",
    ),
    (
        "status",
        "drafts come from a source with preview = true; for a field, write 'fields.status'",
    ),
    ("include", "did you mean 'includeRelatedContent' (a depth) or 'id[in]' (a list of ids)?"),
    ("access_token auth_token token", "send the token as 'Authorization: Bearer <token>'"),
    ("links_to_entry", "filter on the relation's field, as in fields.author=<id>"),
)
_PATHS = _table(
    ("sys.id system.codename documentId", "id"),
    ("content_type content-type post_type type system.type sys.contentType.sys.id", "contentType"),
    ("sys.updatedAt system.last_modified updatedAt updated_at modified", "lastUpdate"),
    ("system.name", "name"),
    ("system.language sys.locale", "language"),
)
_OPERATORS = _table(
    ("eq equal equals", ""),
    ("neq notEqual not", "[ne]"),
    ("any", "[in]"),
    ("notIn", "[nin]"),
    ("match containsi eqi like search", "[icontains]"),
)
# Whether each asks for an empty field. The value `false` turns that round.
_EMPTINESS = {"null": True} | dict.fromkeys(("nempty", "notEmpty", "notNull", "exists"), False)
_RANGES = ("range", "between")
_SORTING = ("order", "orderby", "order_by", "orderBy", "_sort")
_BRACKETED = re.compile(r"[^\[\]]+")
_DIRECTION = re.compile(r"(.*?)(?:[:\[ ](asc|desc)\]?)?", re.IGNORECASE | re.DOTALL)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.65) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word[:60].lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[close[0]] if close else None


class Hints:
    def __init__(
        self, parameters: tuple[str, ...], paths: tuple[str, ...], operators: tuple[str, ...]
    ) -> None:
        """What the parser accepts."""
        self._parameters, self._paths, self._operators = parameters, paths, operators

    def for_parameter(self, key: str, value: str) -> str:
        name, *steps = _BRACKETED.findall(key) or [""]
        if advice := _ADVICE.get(key):
            return advice
        if name in ("or", "$or"):
            return "write alternatives as or[0][fields.a]=x&or[1][fields.b][gt]=3"
        if name in _SORTING:
            has_path = value.lower() not in ("", "asc", "desc")
            return _did_you_mean(f"sort={self.for_sort(value) if has_path else 'fields.date:desc'}")
        if name in ("filters", "filter", "where") and steps:
            return _did_you_mean(self._nested_filter(steps, value))
        if ours := _PARAMETERS.get(key) or _PARAMETERS.get(name):
            return _did_you_mean(ours)
        if (
            "." not in name
            and name not in _PATHS
            and (close := nearest(key, self._parameters, 0.75))
        ):
            return _did_you_mean(close)
        return _did_you_mean(self._filter(self._path(name), steps[0] if steps else "eq", value))

    def for_operator(self, path: str, operator: str, value: str, known: tuple[str, ...]) -> str:
        name = operator.removeprefix("$")
        if not name or _OPERATORS.get(name) == "":
            return f"for equality write {path}=value, and for a list {path}[in]=a,b"
        if known == self._operators:
            if name in (*_RANGES, *_EMPTINESS) or self._operator(name):
                return _did_you_mean(self._filter(path, name, value))
        elif (ours := self._operator(name)) and ours[1:-1] in known:
            return _did_you_mean(path + ours)
        return f"{path} takes {', '.join(known)}"

    def for_sort(self, terms: str) -> str:
        """`-fields.a`, `elements.a[desc]` and the like, as we write them."""
        ours = []
        for term in terms.split(",")[:8]:
            parts = _DIRECTION.fullmatch(term.strip())
            assert parts
            direction = "desc" if parts[1].startswith("-") else (parts[2] or "").lower()
            name = parts[1].lstrip("-+")
            path = ("." not in name and nearest(name, self._paths, 0.75)) or self._path(name)
            ours.append(f"{path}:{direction}" if direction else path)
        return ",".join(ours)

    def for_facet(self, name: str, known: tuple[str, ...]) -> str:
        path = ("." not in name and nearest(name, known, 0.75)) or self._path(name)
        return path if path in known or path.startswith(FIELD_PREFIX) else FIELD_PREFIX + name

    def _nested_filter(self, steps: list[str], value: str) -> str:
        """Strapi's `filters[$or][0][author][name][$eq]`."""
        is_alternative = steps[0] == "$or" and len(steps) > 2
        names = [step for step in steps if not (step.startswith("$") or step.isdigit())]
        operators = [step[1:] for step in steps if step[0] == "$" and step not in ("$or", "$and")]
        path = self._path(".".join(names))
        if path in ("name", "source", "contentType"):
            path = FIELD_PREFIX + names[0]
        path = f"or[{steps[1]}][{path}]" if is_alternative else path
        return self._filter(path, operators[-1] if operators else "eq", value)

    def _path(self, name: str) -> str:
        if name in _PATHS or name in self._paths:
            return _PATHS.get(name, name)
        if name.startswith("system."):
            return FIELD_PREFIX + name.replace(".", "__", 1)
        head, dot, rest = name.partition(".")
        is_prefixed = dot and (head in ("elements", "sys") or nearest(head, ["fields"]))
        return FIELD_PREFIX + ((rest if is_prefixed else name) or "<name>")

    def _filter(self, path: str, operator: str, value: str) -> str:
        if operator in _EMPTINESS:
            wants_empty = _EMPTINESS[operator] != (value.lower() in ("false", "0"))
            return f"{path}[empty]" + ("" if wants_empty else "=false")
        if operator in _RANGES:
            return f"{path}[gte]=low&{path}[lte]=high"
        return path + (self._operator(operator) or "")

    def _operator(self, name: str) -> str | None:
        if name in _OPERATORS:
            return _OPERATORS[name]
        close = nearest(name, self._operators)
        return close and f"[{close}]"


def _did_you_mean(ours: str) -> str:
    return f"did you mean '{ours}'?"
