"""Writes docs/configuration.md from the settings. A test holds the two together."""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path

from pydantic.fields import FieldInfo

from proxy.config.loading import SECTIONS
from proxy.config.settings import MIB, Section, SourceSettings
from proxy.sources.registry import KINDS

INTRODUCTION = """\
<!-- Written by docs/generate_configuration.py. Edit that, or the settings. -->
# Configuration

The config is one TOML file; [config/](../config) has commented examples. It needs a source, and
either a `[[clients]]` table or `server.public`. The proxy uses the first of these that it finds:

1. The file named by `--config` or `CMS_PROXY_CONFIG`.
2. [Environment variables alone](#without-a-file), if `CMS_PROXY_SOURCE_KIND` is set.
3. `cms-proxy.toml` in the current folder.

`serve --host` and `--port` override the config. A bad config exits 2, naming each key and its fix.
Tokens, secrets and CORS origins can be [reloaded](operating.md#reloading-and-rotating-secrets);
most other changes take a restart.

UTF-8, UTF-16 and any line ends are read. Text is trimmed, a number may be in quotes, a size may be
written as `"512MiB"`, and a list of names may be one text with commas.

## Variables and secrets

| In any text | Gives |
| --- | --- |
| `${NAME}` | The environment variable; else the contents of the file that `NAME_FILE` names |
| `${NAME:-default}` | The same, or the default if it is unset or empty |
| `${file:/run/secrets/key}` | The file's contents. A relative path starts at the config file |
| `$${` | A literal `${` |

Variables are also read from a `.env` file beside the config file, or in the current folder if
there is no config file. The environment wins over `.env`.

## Without a file

For one source and one client, every key below has a variable: `CMS_PROXY_`, then `SERVER`,
`CLIENT`, `CACHE`, `LIMITS` or `SOURCE`, then the key in capitals.

```sh
CMS_PROXY_SOURCE_KIND=strapi
CMS_PROXY_SOURCE_BASE_URL=https://cms.example.com
CMS_PROXY_SOURCE_TOKEN_FILE=/run/secrets/strapi
CMS_PROXY_SOURCE_WEBHOOK_SECRET='["new-secret", "old-secret"]'
CMS_PROXY_CLIENT_TOKEN=a-long-random-text
CMS_PROXY_SERVER_CORS_ORIGINS=https://example.com,https://www.example.com
```

The source is named `cms`, unless you set `CMS_PROXY_SOURCE_NAME`. Write a list or a table as JSON
or TOML. `PORT` and `REDIS_URL`, which platforms set, are used too. These variables do not override
a config file.
"""


def page() -> str:
    parts = [INTRODUCTION]
    for name, section in SECTIONS.items():
        heading = f"[[{name}]]" if name == "clients" else f"[{name}]"
        parts.append(f"## `{heading}`\n\n{_table(section, section.model_fields)}")
    common = SourceSettings.model_fields
    shown = {name: field for name, field in common.items() if name != "name"}
    parts.append(f"## `[sources.<name>]`\n\n{_table(SourceSettings, shown)}")
    for kind, settings in KINDS.items():
        own = {
            name: field
            for name, field in settings.model_fields.items()
            if name not in common or field.default != common[name].default
        }
        details = _table(settings, own) if own else "No further keys.\n"
        parts.append(f'### `kind = "{kind}"`\n\n{details}')
    return "\n".join(parts)


def _table(section: type[Section], fields: dict[str, FieldInfo]) -> str:
    meanings = _docstrings(section)
    rows = [
        f"| `{name}` | {_default(field)} | {_in_a_cell(meanings.get(name, 'As above.'))} |"
        for name, field in fields.items()
        if not field.deprecated
    ]
    return "\n".join(["| Key | Default | Meaning |", "| --- | --- | --- |", *rows, ""])


def _docstrings(section: type[Section]) -> dict[str, str]:
    """Those under its own fields. Pydantic could read them, but would do so at every start-up."""
    [definition] = ast.parse(inspect.getsource(section)).body
    return {
        field.target.id: text.value.value
        for field, text in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _in_a_cell(text: str) -> str:
    return text.replace("|", r"\|")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default in (None, "", (), {}):
        return ""
    if isinstance(field.default, int) and field.default >= MIB:
        return f"`{field.default}` ({field.default // MIB} MiB)"
    return f"`{json.dumps(field.default)}`"


if __name__ == "__main__":
    Path(__file__).with_name("configuration.md").write_text(page(), encoding="utf-8")
