"""MkDocs hooks that bring into the site what the manual links to outside docs/.

The pages link by the repository's own paths, so that they also read well in a checkout. In the site, the README is the
home page, and any other file from outside docs/ is copied to the same path.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def _in_repository(page: str, target: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), target))


def _in_site(path: str) -> str:
    return OUTSIDE_PAGES.get(path, path.removeprefix("docs/"))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [*OUTSIDE_PAGES, *(f"docs/{file.src_uri}" for file in files.documentation_pages())]
    linked = {_in_repository(page, target) for page in pages for target in LINK.findall((ROOT / page).read_text())}
    for path in sorted(linked | set(OUTSIDE_PAGES)):
        if not path.startswith("docs/") and (ROOT / path).is_file():
            files.append(File.generated(config, _in_site(path), abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    source = Path(page.file.abs_src_path or "").resolve().relative_to(ROOT).as_posix()
    return LINK.sub(lambda target: _in_site(_in_repository(source, target[0])), markdown)
