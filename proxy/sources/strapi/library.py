"""What has changed in the media library."""

from proxy.core.content import Json
from proxy.sources.adapter import NEVER
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import file_mention
from proxy.sources.strapi.marks import PartProgress
from proxy.sources.strapi.replies import list_in, paging_in
from proxy.sources.upstream import Params

# The token may not list files, this Strapi is too old to count them, or the library is broken.
_NO_FILES = (400, 403, 404, 500)


async def count_and_last_edit(api: Api) -> tuple[int | None, str]:
    """The number of files, if Strapi will say, and the latest update time among them."""
    params = [("fields", "updatedAt"), ("sort", "updatedAt:desc")]
    params += [("pagination[pageSize]", "1"), ("pagination[withCount]", "true")]
    reply = await api.get("/upload/files/page", params, _NO_FILES)
    _, total = paging_in(reply.json)
    if reply.status != 200 or total is None:
        return None, ""
    times = (str(file.get("updatedAt") or NEVER) for file in list_in(reply.json))
    return total, max(times, default="")


async def unchanged_files(progress: PartProgress) -> set[str] | None:
    """Their mentions, if any other file has been edited or deleted."""
    api, before = progress.api, progress.before
    total, last_edit = await count_and_last_edit(api)
    progress.count = progress.count if total is None else total
    if before is None:
        return None
    edited = set()
    if total is None or last_edit >= before["since"]:
        params = [("fields", "updatedAt"), ("filters[updatedAt][$gte]", before["since"])]
        edited = {
            file_mention(file)
            for file in await files(api, params)
            if progress.is_news(file_mention(file), file["updatedAt"])
        }
    if not (edited or progress.count_has_changed):
        return None
    return set(map(file_mention, await files(api, [("fields", "id")]))) - edited


async def files(api: Api, params: Params) -> list[Json]:
    return api.expect_list(list_in((await api.get("/upload/files", params)).json))
