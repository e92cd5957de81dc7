"""Runs the README and the docs as a reader would: every block, in order, in a clean folder with the bundled data.

A `text` block that follows another is its output on a terminal. K2_DOCS=write puts the real output there.
`rust` blocks are doctests, and `sh manual` ones install, test or benchmark.
"""

import contextlib
import io
import os
import pty
import re
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
from servers import loopback

ROOT = Path(__file__).parents[2]
PROGRAMS = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug"
README = ROOT / "README.md"
# In the order of the README's links.
PAGES = [README, *dict.fromkeys(ROOT / link for link in re.findall(r"\((docs/[\w-]+\.md)", README.read_text()))]
BLOCK = re.compile(
    r"^```(?P<language>[^\n]*)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.MULTILINE | re.DOTALL
)
MANUAL = ("cargo ", "pip ", "python benches/", "pytest ", ".ci/run", "tests/fuzz/run", "python src/crs/")
# The README's first command builds k2, which is built already.
CARGO = '#!/bin/sh\n[ "$1 $2 $3" = "run --release --" ] && shift 3 && exec k2 "$@"\nexit 1\n'


@dataclass
class Reader:
    """Someone at a terminal in a fresh clone."""

    addresses: dict[str, str]

    def run(self, block, names):
        code = block["code"]
        for shown, real in self.addresses.items():
            code = code.replace(shown, real)
        return self.shell(code) if block["language"] == "sh" else self.python(code, names)

    def shell(self, code):
        screen, terminal = pty.openpty()
        with tempfile.TemporaryFile() as errors:
            shell = subprocess.Popen(["bash", "-eo", "pipefail", "-c", code], stdout=terminal, stderr=errors)
            os.close(terminal)
            shown = b""
            # The end of a terminal's output is an error.
            with contextlib.suppress(OSError):
                while chunk := os.read(screen, 1 << 16):
                    shown += chunk
            os.close(screen)
            shell.wait()
            errors.seek(0)
            assert shell.returncode == 0, f"{code}\n{errors.read().decode()}"
        return shown.decode().replace("\r\n", "\n")

    def python(self, code, names):
        with contextlib.redirect_stdout(io.StringIO()) as shown, warnings.catch_warnings(action="ignore"):
            exec(code, names)  # noqa: S102
        return shown.getvalue()

    def follow(self, page):
        names = {"__name__": "reader"}
        text = page.read_text()
        written = ""
        done = 0
        for block in BLOCK.finditer(text):
            if block["language"] not in ("sh", "python"):
                continue
            shown = self.run(block, names)
            if block["output"] is None:
                continue
            if os.environ.get("K2_DOCS") == "write":
                written += text[done : block.start("output")] + re.sub(r" +\n", "\n", shown)
                done = block.end("output")
            else:
                assert shown.split() == block["output"].split(), f"{page.name}:\n{block['code']}\n{shown}"
        if done:
            page.write_text(written + text[done:])


@pytest.fixture
def reader(tmp_path, monkeypatch):
    clone = tmp_path / "clone"
    shutil.copytree(ROOT / "data", clone / "data")
    (tmp_path / "cargo").write_text(CARGO)
    (tmp_path / "cargo").chmod(0o755)
    monkeypatch.chdir(clone)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path), str(PROGRAMS), os.environ["PATH"]]))
    with loopback(clone, monkeypatch) as addresses:
        yield Reader(addresses)


def test_all_pages_in_turn(reader):
    for page in PAGES:
        reader.follow(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_alone(page, reader):
    reader.follow(page)


def test_no_page_and_no_block_is_left_out():
    assert set(PAGES) == {README, *(ROOT / "docs").glob("*.md")}
    doctests = (ROOT / "src/lib.rs").read_text()
    for page in PAGES:
        text = page.read_text()
        assert not re.search(r"\n\n    \S", BLOCK.sub("", text)), f"{page.name} has an indented block"
        for block in BLOCK.finditer(text):
            if block["language"] == "sh manual":
                assert all(line.startswith((*MANUAL, " ")) for line in block["code"].splitlines()), block["code"]
            elif block["language"] == "rust":
                assert f"docs/{page.name}" in doctests
            else:
                assert block["language"] in ("sh", "python", "toml"), f"{page.name}: {block[0]}"


def test_links_lead_somewhere():
    for page in [*PAGES, *(ROOT / "format-spec").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in {re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in titles}, anchor
