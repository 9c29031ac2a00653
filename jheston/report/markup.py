"""What the HTML pages share. All text is escaped, and a page's policy lets it load nothing."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

from jheston import __version__


def document(title: str, subtitle: str, body: str, *, name: str, script: str = "") -> str:
    """The only script that may run is the one in the package's file of that name."""
    policy, code = "default-src 'none'; style-src 'unsafe-inline'", script and _packaged(script)
    if code:
        policy += f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}: {escape(name)}</title>
<style>{_packaged("report.css")}</style>
</head>
<body>
<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>
{body}
<footer>jheston {__version__}</footer>{code and f"<script>{code}</script>"}
</body>
</html>
"""


def tiles(entries: Iterable[tuple[str, str]]) -> str:
    cards = (f'<div class="card"><b>{escape(value)}</b>{escape(label)}</div>' for value, label in entries)
    return f'<div class="tiles">{"".join(cards)}</div>'


def notice(heading: str, items: Sequence[str]) -> str:
    return f'<div class="warnings"><b>{escape(heading)}</b>{bullets(items)}</div>' if items else ""


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], alignment: str) -> str:
    """``alignment`` has l or r for each column."""

    def line(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(cells, alignment, strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} class="{side}">{escape(cell)}</{tag}>' for cell, side in pairs)
            + "</tr>"
        )

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"


def _packaged(name: str) -> str:
    return resources.files("jheston.report").joinpath(name).read_text(encoding="utf-8")
