"""What the workers of one server share."""

import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.sites import blog
from tests.support.workers import only, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there do they share memory")

PACKFUL = 4096


def mapped_blocks(pid):
    """The inode of each."""
    maps = Path(f"/proc/{pid}/maps").read_text()
    return set(re.findall(r"(\d+) +\S+/[0-9a-f]{32}\b", maps))


@pytest.fixture
async def server(rig, tmp_path, monkeypatch):
    """Two workers, their pids, and their temporary folder."""
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    proxy = await rig.process(await rig.cms("kontent", blog(PACKFUL + 10)), server={"workers": 2})
    return proxy, await started(proxy, 2), next(temporary.iterdir())


async def search(rig, proxy, pid, pids, number):
    with only(pid, pids):
        client = await rig.client(proxy.url)
        await client.warm()
        reply = await client.list(f"contentType=post&search=post+{number}")
    assert reply.ids == [f"cms:p{number}"]


async def test_workers_map_one_copy_of_a_large_collection(rig, server):
    proxy, pids, folder = server
    for pid in pids:
        await search(rig, proxy, pid, pids, 4000)
    assert len(mapped_blocks(pids[0])) >= 2
    assert mapped_blocks(pids[0]) == mapped_blocks(pids[1])
    proxy.process.terminate()
    assert await proxy.process.wait() == 0
    assert not folder.exists()


async def test_a_cleaner_that_takes_their_folder_harms_no_answer(rig, server):
    proxy, pids, folder = server
    for number, pid in enumerate([*pids, *pids], 4000):
        await search(rig, proxy, pid, pids, number)
        shutil.rmtree(folder, ignore_errors=True)
    assert not [line for line in proxy.log() if line["level"] != "info"]
