"""Run an installed `cms-proxy demo` outside the checkout, and read an expanded list from it."""

import json
import subprocess
import sys
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

with (
    TemporaryDirectory() as elsewhere,
    subprocess.Popen(
        [sys.argv[1], "demo", "--port", "0"], cwd=elsewhere, stdout=subprocess.PIPE, text=True
    ) as demo,
):
    try:
        url = next(line.strip() for line in demo.stdout if "includeRelatedContent" in line)
        fetch = build_opener(ProxyHandler({})).open
        with fetch(url, timeout=30) as reply:
            fields = {field["name"]: field["value"] for field in json.load(reply)[0]["fields"]}
        assert fields["author"][0]["name"] == "Inés Varela", fields
        with fetch(url.partition("/api/")[0] + "/admin/", timeout=30) as reply:
            assert b"cms-proxy console" in reply.read()
        with fetch(url.partition("/api/")[0] + "/admin/static/main.js", timeout=30) as reply:
            assert b"import" in reply.read()
        print("The demo answers", url)
    finally:
        demo.terminate()
