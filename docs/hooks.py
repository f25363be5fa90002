"""Puts into the site the files outside docs/ that the pages link to, and fixes those links."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    for name in {"CONTRIBUTING.md", *re.findall(r"\]\(\.\./([^)#]+)", text)}:
        if (ROOT / name).is_file():
            files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """The site has docs/ and the repository's root in one folder."""
    return markdown if "/" in page.file.src_uri else re.sub(r"\]\((\.\.|docs)/", "](", markdown)
