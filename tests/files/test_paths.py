import gzip
import os
import re
import threading

import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

from glmmtree.errors import GLMMTreeError
from glmmtree.files.paths import replacing


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_folder_as_it_was(failure, tmp_path):
    (tmp_path / "old").write_text("before")
    for name in ("old", "new"):
        with pytest.raises((GLMMTreeError, KeyboardInterrupt)), replacing(tmp_path / name) as draft:
            draft.write_text("half")
            raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "before"}


def test_links_permissions_and_the_home_folder_are_respected(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    with replacing("~/link") as draft:
        draft.write_text("after")
    assert (tmp_path / "private").read_text() == "after"
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    heard = []
    reader = threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)
    reader.start()
    with replacing(pipe) as draft:
        draft.write_text("rows")
    reader.join(60)
    assert heard == ["rows"] and pipe.is_fifo()


def test_a_file_keeps_its_group(tmp_path):
    groups = {4321} if os.getuid() == 0 else set(os.getgroups()) - {os.getgid()}
    if not groups:
        pytest.skip("the user has only one group")
    (shared := tmp_path / "shared").touch()
    os.chown(shared, -1, min(groups))
    with replacing(shared) as draft:
        draft.write_text("after")
    assert (shared.read_text(), shared.stat().st_gid) == ("after", min(groups))


@pytest.mark.parametrize(("name", "opener"), [("a.svg", open), ("a.svgz", gzip.open)])
def test_an_svg_file_keeps_its_linked_images(tmp_path, name, opener):
    figure = Figure(figsize=(1, 1))
    figure.figimage([[0, 1]])
    with rc_context({"svg.image_inline": False}), replacing(tmp_path / name) as draft:
        figure.savefig(draft)
    with opener(tmp_path / name, "rt") as svg:
        (link,) = re.findall(r'href="([^"]+png)"', svg.read())
    assert {path.name for path in tmp_path.iterdir()} == {name, link}
