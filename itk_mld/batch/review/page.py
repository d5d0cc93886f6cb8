"""Writes the review as one HTML file, and takes the looks back out of an earlier one.

Each image is one line. Its words are ordinary HTML, so a browser's search finds them. Its pictures
wait in an attribute until they come near the screen, which keeps a long page quick.
"""

from __future__ import annotations

import base64
import hashlib
import html
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import itk_mld
from itk_mld.batch.log import DONE, FAILED, SKIPPED
from itk_mld.batch.networks import weights_of
from itk_mld.batch.review.card import Card, Look

OPENING = '<!DOCTYPE html>\n<html lang="en" data-format="itk-mld-review"'
# Only the same release reuses a page's looks, so their keys are free to change.
FIRST_LINES = f'{OPENING} data-release="{itk_mld.__version__}">\n'
AT_ONCE = 24  # Images whose pictures need no script.
JPEG = "data:image/jpeg;base64,"
STORED = re.compile(r'<article data-key="(\w+)" data-look="([^"]*)"')
PICTURE = re.compile(f'src="{JPEG}([A-Za-z0-9+/=]*)"')
# Control characters, those that turn the direction of writing, and bytes that are not UTF-8.
UNSEEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
GROUPS = {
    FAILED: "failed",
    "unusual": "unlike the rest",
    "warned": "with warnings",
    DONE: "denoised",
    SKIPPED: "skipped",
}


def is_review(path: Path) -> bool:
    """Whether a batch wrote this file."""
    with suppress(OSError), path.open(encoding="utf-8", errors="replace") as stream:
        return stream.read(len(OPENING)) == OPENING
    return False


def stored_looks(path: Path) -> dict[str, Look]:
    """The looks in an earlier page, by their cards' keys."""
    looks = {}
    with suppress(OSError, ValueError), path.open(encoding="utf-8") as stream:
        if stream.read(len(FIRST_LINES)) != FIRST_LINES:
            return {}
        for line in stream:
            if (found := STORED.match(line)) and line.endswith("</article>\n"):
                look = json.loads(html.unescape(found[2]))
                looks[found[1]] = look | {"pictures": PICTURE.findall(line)}
    return looks


def write(path: Path, cards: Sequence[Card], title: str, notes: Sequence[str]) -> None:
    """Write the cards in their order, under sentences on the whole batch."""
    with path.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines(f"{line}\n" for line in _lines(cards, title, notes))


def _text(words: object) -> str:
    """Whatever a name or a header holds, it stays text, and all of it shows."""
    return html.escape(UNSEEN.sub(lambda found: ascii(found[0])[1:-1], str(words)))


def _lines(cards: Sequence[Card], title: str, notes: Sequence[str]) -> Iterator[str]:
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    policy = f"default-src 'none'; img-src data:; style-src {_hash(style)}; script-src "
    yield FIRST_LINES + '<head><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}{_hash(script)}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>Review of {_text(title)}</title><style>{style}</style></head><body><header>"
    yield f"<h1>Review of <bdi>{_text(title)}</bdi></h1>"
    yield (
        '<p class="caution">The pictures show any patient details that are burnt into the images, '
        "and file names may hold more. Keep this page as you keep the scans. Not for diagnosis.</p>"
    )
    yield (
        "<p>Failures come first, then the images least like the rest. What was removed should look "
        "like noise, with no anatomy in it; blue is outside the scan. Press on a picture of the "
        "result to see the input in its place.</p>"
    )
    yield from (f'<p class="warning">{_text(note)}</p>' for note in notes)
    yield "<noscript><p>Without JavaScript, only the first images have pictures.</p></noscript>"
    counts = Counter(group for card in cards for group in _groups(card))
    yield "</header><nav>"
    for group, words in {"all": "in all", **GROUPS}.items():
        count = counts[group] if group in GROUPS else len(cards)
        state = " checked" if group == "all" else " disabled" * (not count)
        radio = f'<input type="radio" name="group" value="{group}" autocomplete="off"{state}>'
        yield f"<label>{radio} {count} {words}</label>"
    yield '<input type="search" placeholder="Name or words" aria-label="Search" autocomplete="off">'
    yield "<output></output></nav><main>"
    pictured = 0
    for card in cards:
        yield _article(card, waits=pictured >= AT_ONCE)
        pictured += "pictures" in card.look
    yield f"</main><footer>itk-mld {itk_mld.__version__}</footer>"
    yield f"<script>{script}</script></body></html>"


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _groups(card: Card) -> list[str]:
    is_warned = card.line["status"] == DONE and bool(card.line.get("warnings"))
    return [card.line["status"], *["unusual"] * bool(card.reasons), *["warned"] * is_warned]


def _article(card: Card, waits: bool) -> str:
    line, look, stored = card.line, card.look, ""
    if "pictures" in look:
        facts = json.dumps(
            {k: v for k, v in look.items() if k != "pictures"}, separators=(",", ":")
        )
        stored = f' data-key="{card.key}" data-look="{html.escape(facts)}"'
    parts = [f'<article{stored} class="{_text(" ".join(_groups(card)))}">']
    parts.append(f"<h2>{_text(line['input'])}</h2>")
    if line["status"] == FAILED:
        parts.append(f'<p class="error">Failed: {_text(line.get("error"))}</p>')
    if "pictures" in look:
        parts.append(f'<div class="pictures">{"".join(_figures(look, waits))}</div>')
    parts += [f'<p class="reason">{_text(reason)}</p>' for reason in card.reasons]
    parts += [f"<p>{_text(fact)}</p>" for fact in _facts(card)]
    warnings = [*line.get("warnings", []), *filter(None, [look.get("trouble")])]
    parts += [f'<p class="warning">{_text(warning)}</p>' for warning in warnings]
    return "".join(parts) + "</article>"


def _figures(look: Look, waits: bool) -> Iterator[str]:
    captions = ("before", "after", f"removed, x{look.get('gain', 1):g}")
    width, height = look["size"]
    for caption, data in zip(captions, look["pictures"], strict=False):
        source = f'{"data-" * waits}src="{JPEG}{data}"'
        picture = f'<img {source} width="{width}" height="{height}" alt="">'
        yield f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _facts(card: Card) -> Iterator[str]:
    look = card.look
    if card.line["status"] == DONE:
        method = (card.line.get("ran") or card.line)["method"]
        weights = f", weights {used}" if (used := weights_of(card.line)) else ""
        yield f"Taken for {card.taken_for}{card.grounds}. Method {method}{weights}."
    if measures := look.get("measures"):
        share = measures["removed"]
        yield f"Removed {share:.2%} of its range: {share * measures['span']:.3g} RMS in the scan."
    if "kind" in look:
        yield ", ".join(filter(None, [look["extent"], look["kind"], look["plane"]]))
