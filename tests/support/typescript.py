"""The real TypeScript compiler, from npm, as the judge of /project/types.ts."""

import asyncio
import json
import re
from pathlib import Path

from tests.real.servers import require_tools

_EXAMPLE = Path(__file__).parents[2] / "examples" / "astro" / "package.json"
VERSION = json.loads(_EXAMPLE.read_bytes())["dependencies"]["typescript"]


async def write_typed_answers(folder, proxy, **headers):
    """Saves the types, and every flat content as a literal: expanded or not, in each language."""
    folder.mkdir()
    types = await proxy.get("project/types.ts", **headers)
    assert types.status == 200, types.body
    (folder / "types.ts").write_bytes(types.body)
    languages = (await proxy.get("project", **headers)).json["languages"]
    listing, lines = "contents?format=flat", ['import type { Content } from "./types";']
    queries = [listing, f"{listing}&select=title"]
    queries += (f"{listing}&includeRelatedContent=2&language={code}" for code in languages)
    queries += [f"{listing}&includeRelatedContent=1", f"{listing}&search=p&highlight=true"]
    for query in queries:
        reply = await proxy.get(query, **headers)
        assert reply.status == 200, reply.body
        # One by one, since the compiler would otherwise merge the shapes in a list.
        lines += (f"({json.dumps(each)}) satisfies Content;" for each in reply.json)
    assert len(lines) > 3
    facets = await proxy.get("contents/facets?facets=contentType,fields.author", **headers)
    lines.append(f'({facets.body.decode()}) satisfies import("./types").Facets;')
    (folder / "answers.ts").write_text("\n".join(lines))


async def type_errors(directory):
    """Of all the files under `directory`, as `file:line: message`."""
    require_tools("node", "npm")
    files = [str(path.relative_to(directory)) for path in directory.rglob("*.ts")]
    compiler = await asyncio.create_subprocess_exec(
        *("npm", "exec", "--yes", "--prefer-offline", f"--package=typescript@{VERSION}", "--"),
        *("tsc", "--strict", "--noEmit", "--skipLibCheck", "--target", "es2022", "--lib", "es2022"),
        *("--module", "preserve", *files),
        cwd=directory,
        stdout=asyncio.subprocess.PIPE,
    )
    output = (await compiler.communicate())[0].decode()
    errors = re.findall(r"^(\S+)\((\d+),\d+\): error (.*(?:\n .*)*)", output, re.MULTILINE)
    assert bool(errors) == bool(compiler.returncode), output
    return [f"{name}:{line}: {message}" for name, line, message in errors]
