"""Self-contained HTML pages: no script, and nothing to fetch."""

import base64
import platform
from collections.abc import Iterable
from html import escape

import flows
from analysis._table import Table, printable
from flows._core.records import Record
from flows._core.storage import PathLike, replacing

COMPARISON_CAPTION = (
    "Flows (lines) and long-step maps (marks) on one clock: a step takes the time in which the "
    "flow shrinks the gap as much. At a jam the clock stops while a slack falls."
)
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 68rem; margin: 0 auto; padding: 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
p, figcaption { max-width: 48rem; }
figure { margin: 2rem 0; }
img { max-width: 100%; max-height: 52rem; display: block; margin: 0 auto; }
.zoom { display: block; overflow-x: auto; cursor: zoom-in; }
.zoom input { position: absolute; opacity: 0; }
.zoom :checked + img { max-width: none; max-height: none; cursor: zoom-out; }
.zoom :focus-visible + img { outline: 2px solid #0072b2; outline-offset: -2px; }
.panels { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(19rem, 100%), 1fr));
          gap: .5rem; align-items: center; }
.panels img { width: 100%; max-width: 26rem; }
figcaption { font-size: .92rem; color: #444; margin: .5rem auto 0; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; white-space: nowrap; }
th { border-bottom: 2px solid #222; }
tbody tr:nth-child(even) { background: #f4f4f4; }
#claims td:last-child { white-space: normal; min-width: 18rem; }
#settings td:last-child { white-space: normal; }
@media (max-width: 50rem) {
  .zoom + figcaption::before { content: "Tap to enlarge, and scroll sideways. "; color: #666; }
  section:not(#settings) > div::before { content: "Scroll sideways for more columns."; color: #666;
                                         font-size: .8rem; }
}
section > div ~ p { font-size: .88rem; color: #444; margin: .5rem 0; }
"""


def _image(png: bytes, description: str) -> str:
    return (
        f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}" '
        f'alt="{escape(description)}">'
    )


def figure_html(png: bytes, caption: str) -> str:
    image = _image(png, caption.partition(". ")[0])
    zoom = f'<label class="zoom"><input type="checkbox" aria-label="Enlarge">{image}</label>'
    return f"<figure>{zoom}<figcaption>{escape(caption)}</figcaption></figure>"


def panels_html(pictures: Iterable[tuple[str, bytes]], caption: str) -> str:
    """Small pictures, in as many columns as the screen has room for."""
    images = "".join(_image(png, description) for description, png in pictures)
    return (
        "<figure><div "
        f'class="panels">{images}</div><figcaption>{escape(caption)}</figcaption></figure>'
    )


def write_page(
    path: PathLike, title: str, lead: str, sections: Iterable[tuple[str, str]], settings: Record
) -> None:
    """Write a page whose `sections` are pairs of a heading and HTML. All else is plain text."""
    from importlib.metadata import version  # slow to import

    versions = {"sdpflows": flows.__version__, "Python": platform.python_version()}
    versions |= {
        name: version(name) for name in ("numpy", "scipy", "jax", "diffrax", "mpmath", "matplotlib")
    }
    rows = [[key, str(value)] for key, value in (settings | versions).items() if value is not None]
    sections = [*sections, ("Settings and versions", Table(["name", "value"], rows).html())]
    body = "\n".join(
        f'<section id="{heading.split()[0].lower()}"><h2>{heading}</h2>\n{content}</section>'
        for heading, content in sections
    )
    with replacing(path) as file:
        file.write(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<link rel="icon" href="data:,"><title>{escape(printable(title))}</title>\n'
            f"<style>{_STYLE}</style></head>\n<body><main><h1>{escape(printable(title))}</h1>\n"
            f"<p>{escape(lead)}</p>\n{body}</main></body></html>\n"
        )
