"""Core's list and single routes, in Laravel's paginator."""

from math import ceil
from typing import Any

from aiohttp import web

from proxy.core.content import Json
from proxy.demo.simulators.base import Simulator, json_response
from proxy.demo.site import Entry, FieldModel

_FLAGS = {"is_current_owner": 1, "is_current_author": 0, "is_current_group": 0}
_ONLY_IN_DETAIL = {"created_at", "updated_at", "author_id", "group_id"}


class CoreSimulator(Simulator):
    kind = "core"
    per_page = 100
    total_error = 0
    """Added to `total`, which the vendor's own sample gets wrong."""

    def prepare(self) -> None:
        self._numbers: dict[str, int] = {}

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/v1/{type}", self._list), web.get("/api/v1/{type}/{id}", self._one)]

    def vendor_id(self, type_name: str, key: str) -> str:
        return f"{type_name}:{self._number(key)}"

    def vendor_settings(self) -> Json:
        relations = {
            f"{name}.{field}": model.target
            for name, fields in self.site.types.items()
            for field, model in fields.items()
            if model.target
        }
        return {"types": list(self.site.types), "relations": relations}

    def refuse(self, request: web.Request) -> web.Response | None:
        if request.headers.get("Authorization") == f"Bearer {self.token}":
            known = request.match_info.get("type") in self.site.types
            return None if known else json_response({"message": "Not found."}, 404)
        if request.headers.get("Accept") == "application/json":
            return json_response({"message": "Unauthenticated."}, 401)
        return web.Response(status=302, headers={"Location": "/login"})

    def order(self, row: Json) -> float:
        """As in the vendor's sample. It documents no order."""
        return -int(row.get("id", 0))

    def layout(self, row: Json) -> Json:
        """Replace this to have the list show rows differently from their records."""
        return row

    def record_key(self, entry: Entry) -> str:
        return self.vendor_id(entry.type, entry.key)

    def remove(self, key: str) -> Entry:
        """Deletion is soft: the row stays, marked."""
        entry = super().remove(key)
        self.put_record(
            self.record_key(entry), self.render(entry) | {"deleted_at": "2026-01-02 00:00:00"}
        )
        return entry

    def render(self, entry: Entry) -> Json:
        models = self.site.types[entry.type]
        return {
            "id": self._number(entry.key),
            **{name: self._value(model, entry.values.get(name)) for name, model in models.items()},
            "created_at": "2026-01-01T00:00:00.000000Z",
            "updated_at": entry.updated.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            "deleted_at": None,
            "author_id": 1,
            "group_id": 1,
        }

    def _number(self, key: str) -> int:
        return self._numbers.setdefault(key, len(self._numbers) + 1)

    def _value(self, model: FieldModel, value: Any) -> Any:
        if value is None:
            return None
        match model.kind:
            case "date":
                return value.strftime("%Y-%m-%d %H:%M:%S")
            case "link":
                return self._number(value)
            case "links":
                return [self._number(key) for key in value]
        return value

    async def _list(self, request: web.Request) -> web.Response:
        type_name, text = request.match_info["type"], request.query.get("page", "")

        def select() -> list[Json]:
            rows = self.visible(
                False, [key for key in self.records if key.startswith(f"{type_name}:")]
            )
            return sorted(rows, key=self.order)

        rows = self.remembered(type_name, select)
        page, total = max(1, int(text)) if text.isdigit() else 1, len(rows) + self.total_error
        last = max(1, ceil(total / self.per_page))
        # Long text is not among the fields that a list layout features.
        hidden = _ONLY_IN_DETAIL | {
            n for n, m in self.site.types[type_name].items() if m.kind == "html"
        }
        data = [
            self.layout({name: value for name, value in row.items() if name not in hidden}) | _FLAGS
            for row in rows[(page - 1) * self.per_page : page * self.per_page]
        ]
        paging = {
            "current_page": page,
            "per_page": self.per_page,
            "total": total,
            "last_page": last,
        }
        return json_response(paging | _links(request, page, last) | {"data": data})

    async def _one(self, request: web.Request) -> web.Response:
        for row in self.visible(False, ["{type}:{id}".format_map(request.match_info)]):
            return json_response(
                {"message": "Found", "payload": {"data": row, "permissions": True}}
            )
        return json_response({"message": "Not found."}, 404)


def _links(request: web.Request, page: int, last: int) -> Json:
    path = f"https://company.core.example{request.path}"
    before = f"{path}?page={page - 1}" if page > 1 else None
    following = f"{path}?page={page + 1}" if page < last else None
    return {
        "path": path,
        "first_page_url": f"{path}?page=1",
        "last_page_url": f"{path}?page={last}",
        "prev_page_url": before,
        "next_page_url": following,
        "links": [
            {"url": before, "label": "Previous", "active": False},
            {"url": f"{path}?page={page}", "label": str(page), "active": True},
            {"url": following, "label": "Next", "active": False},
        ],
    }
