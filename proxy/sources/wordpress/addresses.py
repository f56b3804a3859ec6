"""The `path` of a link: what a frontend's router sees of it."""

import re
from urllib.parse import unquote, urlsplit

_NO_PAGE = re.compile(r"/wp-admin(?:/|$)|\.(?!html?$)[a-z][a-z0-9]{1,4}$", re.IGNORECASE)


def path_of(link: object, home: str) -> str | None:
    """From the site's root. None for a plain permalink, whose query alone tells what it is."""
    try:
        parts = urlsplit(link) if isinstance(link, str) else None
    except ValueError:
        return None
    if not (parts and (parts.netloc or parts.path.startswith("/"))):
        return None
    path, root = _between_slashes(parts.path), _between_slashes(urlsplit(home).path)
    # A headless site may point its links at the frontend, which need not be in the same folder.
    if path.startswith(root):
        path = path[len(root) - 1 :]
    return None if parts.query and path in ("/", "/index.php/") else path


def is_page_of(link: str, home: str) -> bool:
    """Not for another site, a file, or WordPress's admin and login."""
    try:
        parts, site = urlsplit(link), urlsplit(home)
    except ValueError:
        return False
    is_under = _between_slashes(parts.path).startswith(_between_slashes(site.path))
    is_within = not parts.netloc or (parts.netloc.lower() == site.netloc.lower() and is_under)
    return is_within and not _NO_PAGE.search(parts.path)


def _between_slashes(path: str) -> str:
    inner = unquote(path).strip("/")
    return f"/{inner}/" if inner else "/"
