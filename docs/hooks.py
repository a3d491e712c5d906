"""MkDocs hooks that put the Markdown files at the repository's root into the site.

Links are written so that they work in the repository, where those files lie one folder above the manual. In the site
all pages lie side by side, so the links between the two folders are adjusted here.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
# The page of the site that each file at the root becomes.
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md", "CHANGELOG.md": "CHANGELOG.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the root's files to the site. The README takes the place of docs/index.md."""
    for name, page in ROOT_PAGES.items():
        if placeholder := files.get_file_from_path(page):
            files.remove(placeholder)
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Make the links between the root and docs/ point to the site's pages."""
    markdown = markdown.replace("](docs/", "](")
    for name, page in ROOT_PAGES.items():
        markdown = markdown.replace(f"](../{name}", f"]({page}")
        markdown = markdown.replace(f"]({name}", f"]({page}")
    return markdown
