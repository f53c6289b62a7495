"""Every code block of the README and the docs is run. `make docs` runs the vignettes."""

import configparser
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def blocks(page):
    found = re.findall(r"^```(\S*)[^\n]*\n(.*?)^```$", read(page), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if not language.startswith("{")]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_blocks_run_and_show_their_real_output(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "__main__"}, None
    for language, code in blocks(page):
        assert language in ("python", "text", "sh")
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "text":
            assert code == printed
        else:
            # A shell line is run by CI itself, or as part of the Makefile target that CI calls.
            run_by_ci = read(".ci/run") + read("Makefile").replace("$(PYTHON)", "python3")
            run_by_ci = run_by_ci.replace(" -q", "").replace("$*", "test")
            for line in code.splitlines():
                assert line.split("#")[0].strip() + "\n" in run_by_ci
    pyplot.close("all")


def test_the_readme_links_every_page_and_only_files_that_exist():
    links = re.findall(r"\]\((?!http)([^)#]+)", read("README.md"))
    linked = {ROOT / link for link in links}
    assert [path for path in linked if not path.exists()] == []
    assert set(PAGES) - linked == {ROOT / "README.md", ROOT / "docs" / "index.md"}


def test_the_demo_is_the_readmes_first_block():
    first = next(code for language, code in blocks("README.md") if language == "python")
    assert first == read("docs/demo.py")


def test_the_oldest_versions_tested_are_those_declared():
    setup = configparser.ConfigParser()
    setup.read_string(read("setup.cfg"))
    declared = setup["options"]["install_requires"] + setup["options.extras_require"]["dask"]

    def versions(pattern, text):
        return {name: number.removesuffix(".0") for name, number in re.findall(pattern, text)}

    tested = versions(r"(\w+)==(\S+)", read(".ci/oldest.txt").split("\n\n")[0])
    assert tested == versions(r"(\w+)(?:\[\w+\])?>=(\S+)", declared)


def test_the_table_of_limits_has_each_limit_and_no_other():
    source = "".join(map(read, (ROOT / "hazclust").rglob("*.py")))
    in_code = {int(value) for value in re.findall(r"^MAX_\w+ = ([\d_]+)", source, re.MULTILINE)}
    stated = re.findall(r"\| ([\d,]+) \|$", read("docs/limits.md"), re.MULTILINE)
    assert {int(value.replace(",", "")) for value in stated} == in_code


def test_the_architecture_page_names_only_what_exists():
    files = [path for folder in ("hazclust", "tests") for path in (ROOT / folder).rglob("*.py")]
    paths, code = " ".join(path.as_posix() for path in files), "".join(map(read, files))
    for name in re.findall(r"`([\w./]+)`", read("docs/architecture.md")):
        if name.endswith((".py", "/")):
            assert f"/{name}" in paths
        elif "/" not in name and not name.endswith((".cfg", ".npy")):
            for part in name.split("."):
                assert re.search(rf"(def|class) {part}\b|\b{part}( ?=|:)", code), name
