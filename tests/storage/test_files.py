import errno
import gzip
import io
import os
import pickle
import stat
from pathlib import Path

import pytest

from hazclust import HazClustResults, regression_table
from hazclust.exceptions import HazClustError

resource = pytest.importorskip("resource")


def refuse(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


def save_on_a_full_disk(result, path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        result.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_failed_save_leaves_the_folder_as_it_was(result, tmp_path):
    old = tmp_path / "old.pickle"
    old.write_bytes(b"older")
    for path in (old, tmp_path / "new.pickle", tmp_path / "absent" / "new.pickle"):
        with pytest.raises(OSError, match=path.name):
            save_on_a_full_disk(result, path)
    assert (list(tmp_path.iterdir()), old.read_bytes()) == ([old], b"older")


def test_a_file_that_cannot_be_replaced_is_written_in_place(result, tmp_path, monkeypatch):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"older")
    monkeypatch.setattr("hazclust._storage.files._replace", refuse(errno.EACCES))
    with pytest.raises(OSError, match="too large"):
        save_on_a_full_disk(result, path)
    assert path.read_bytes() == b"older"
    for remove_data in (False, True):
        expected = io.BytesIO()
        result.save(expected, remove_data)
        result.save(path, remove_data)
        assert path.read_bytes() == expected.getvalue()


def test_links_and_permissions_are_kept(result, tmp_path):
    target, link, new = (tmp_path / name for name in ("target", "link", "n" * 250))
    target.touch()
    usual = target.stat().st_mode
    target.chmod(0o640)
    link.symlink_to("target")
    result.save(str(link))
    result.save(new)
    assert link.is_symlink()
    assert (stat.S_IMODE(target.stat().st_mode), new.stat().st_mode) == (0o640, usual)
    assert HazClustResults.load(target).params.equals(result.params)
    assert len(list(tmp_path.iterdir())) == 3


def test_open_files(result, boundary_result, tmp_path):
    with gzip.open(tmp_path / "two.gz", "wb") as stream:
        result.save(stream)
        boundary_result.save(stream)
    with gzip.open(tmp_path / "two.gz") as stream:
        assert [HazClustResults.load(stream).theta for _ in "12"] == [result.theta, 0]
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        assert HazClustResults.load(io.BytesIO(pickle.dumps(result, protocol))).llf == result.llf
    for method in (result.save, HazClustResults.load):
        with pytest.raises(HazClustError, match="open as text"):
            method(io.StringIO())


@pytest.mark.parametrize(
    "content",
    [
        *(b"", b"country,age\nfr,1\n", b"ccode,age\n", b"Nrows,age\n", b"ID,age\n", b"PK\x03\x04"),
        *(gzip.compress(b"x", mtime=0), b"\x80\x04cno_such_module\nName\n.", b"\x80\x04K\x01)R."),
    ],
)
def test_files_that_are_not_ours(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(HazClustError, match="other is damaged, or was not written by save"):
        HazClustResults.load(tmp_path / "other")
    with pytest.raises(FileNotFoundError):
        HazClustResults.load(tmp_path / "absent")


def test_a_local_path_that_looks_like_an_address_is_saved_safely(result, tmp_path):
    (tmp_path / "a:").mkdir()
    old = tmp_path / "a:" / "fit.pickle"
    old.write_bytes(b"older")
    with pytest.raises(OSError, match="too large"):
        save_on_a_full_disk(result, f"{tmp_path}/a://fit.pickle")
    assert old.read_bytes() == b"older"


@pytest.mark.parametrize("kind", [str, Path])
def test_a_tilde_is_the_home_folder(result, tmp_path, monkeypatch, kind):
    monkeypatch.setenv("HOME", str(tmp_path))
    regression_table(result).save(kind("~/table.csv"))
    result.save(kind("~/fit.pickle"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.pickle", "table.csv"]
    assert HazClustResults.load(kind("~/fit.pickle")).params.equals(result.params)
