"""The manual's links, examples and key tables stay true."""

import itertools
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from streamloc import load_network
from streamloc.network.schema import NetworkFile
from streamloc.service.site import SiteFile
from streamloc.service.store import Store

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("[ds]*/README.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", text_of(page), re.S)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in text_of("README.md") for page in ROOT.glob("docs/*.md"))


def test_the_library_example_runs():
    code = example("docs/detector.md", "python")
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.count("\n") == 3


def test_the_network_example_loads(tmp_path):
    (tmp_path / "net.toml").write_text(example("docs/network-file.md", "toml"))
    sources = load_network(tmp_path / "net.toml").sources
    assert [source.id for source in sources] == ["house1", "house2"]


def keys_of(kind):
    """Those of a table, and of every table inside it."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation)
    for inner in get_args(kind):
        yield from keys_of(inner)


@pytest.mark.parametrize(
    ("file", "inner_key", "pages"),
    [(NetworkFile, "length", ["network-file"]), (SiteFile, "word_order", ["site-file", "sensors"])],
)
def test_every_key_is_described(file, inner_key, pages):
    manual, keys = "".join(text_of(f"docs/{page}.md") for page in pages), set(keys_of(file))
    assert inner_key in keys
    assert not {key for key in keys if not re.search(rf"`\[*{key}\]*`", manual)}


def test_every_flag_for_reading_is_described():
    from streamloc.cli.recording_options import _FLAGS

    flags = [get_args(option)[1].default for option in _FLAGS.values()]
    assert not {flag for flag in flags if f"`{flag} " not in text_of("docs/recordings.md")}


def test_the_documented_backup_ends_while_the_store_is_written(tmp_path):
    statement = re.search(r'sqlite3 \S+ "(.*?)"`', text_of("docs/store.md"))[1]
    statement = statement.replace("copy.sqlite3", str(tmp_path / "copy.sqlite3"))
    with Store(tmp_path / "state") as store, closing(sqlite3.connect(store.path)) as reader:
        store.add_sensors([f"s{number}" for number in range(2000)])
        more = (f"later{number}" for number in itertools.count())
        reader.set_progress_handler(lambda: store.add_sensors([next(more)]) and 0, 2000)
        reader.execute(statement)
        assert len(store.sensors()) > 2000
    with closing(sqlite3.connect(tmp_path / "copy.sqlite3")) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert copy.execute("SELECT count(*) FROM sensors").fetchone()[0] >= 2000
