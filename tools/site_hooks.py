"""MkDocs hooks that make `config/README.md` a page of the site, though it lies outside `docs/`."""

from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_CONFIG_README = Path(__file__).parent.parent / "config" / "README.md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    text = _CONFIG_README.read_text(encoding="utf-8").replace("](../docs/", "](../")
    files.append(File.generated(config, "reference/config.md", content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("../config/README.md", "reference/config.md")
