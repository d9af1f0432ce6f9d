"""Brings the gallery into the built manual. The pages link to it where it lies in a clone."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for picture in sorted(ROOT.glob("figures/*.png")):
        files.append(File(f"figures/{picture.name}", str(ROOT), config.site_dir, False))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../figures/", "](figures/")
