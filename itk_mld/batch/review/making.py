"""Makes the review page of a batch that has run."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from itk_mld.batch.log import DONE, FAILED, Line
from itk_mld.batch.request import Request
from itk_mld.batch.review import page
from itk_mld.batch.review.card import Card, Look
from itk_mld.batch.review.ranking import rank
from itk_mld.batch.tree import Tree
from itk_mld.io.errors import problem
from itk_mld.io.output.staging import Staging

# A picture's longest side, in pixels. In a large cohort only the first images have the larger.
LARGE, SMALL, MOST_LARGE = 400, 176, 200

# Gives the look of each of these lines' images, by name, with pictures of at most this side.
Draw = Callable[[Sequence[Line], int], Iterable[tuple[str, Look]]]


def check(path: Path, request: Request, tree: Tree, overwrite: bool) -> None:
    """Refuse a page that could not be written, before the hours that a batch may take."""
    real = os.path.realpath(path)
    outputs = (request.target / name for item in tree.items for name in item.files)
    if any(each.name == path.name and os.path.realpath(each) == real for each in outputs):
        raise problem(path, "is named for two outputs", "give the page another name")
    if real in tree.files and not page.is_review(path):
        raise problem(path, "is an input, which is never replaced", "give the page another name")
    with Staging(overwrite or page.is_review(path)) as staging:
        staging.reserve_file(path)


def make(
    path: Path, lines: Sequence[Line], draw: Draw, title: str, notes: Sequence[str]
) -> list[Card]:
    """Draw what an earlier page does not hold, write the page, and return its cards."""
    cards, stored = {line["input"]: Card(line) for line in lines}, page.stored_looks(path)
    for card in cards.values():
        card.look = stored.get(card.key, Look())

    def complete(some: Iterable[Card], side: int) -> None:
        due = [card.line for card in some if _needs_drawing(card, side)]
        for name, look in draw(due, side):
            if "pictures" in look or "pictures" not in cards[name].look:
                cards[name].look = look

    complete(cards.values(), LARGE if len(cards) <= MOST_LARGE else SMALL)
    ordered = rank(list(cards.values()))
    complete([card for card in ordered if card.line["status"] == DONE][:MOST_LARGE], LARGE)
    with Staging(overwrite=True) as staging:
        page.write(staging.reserve_file(path), ordered, title, notes)
    return ordered


def _needs_drawing(card: Card, side: int) -> bool:
    has_failed = card.line["status"] == FAILED or "trouble" in card.look
    return not has_failed and card.look.get("side", 0) < side
