"""Puts failures first, and then the images that are least like the rest of the cohort.

Nothing here knows what a good result is. A number is unusual if it lies far from the median of the
image's peers, counted in robust standard deviations; a trait is unusual if few images have it.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from itk_mld.batch.log import DONE, FAILED
from itk_mld.batch.review.card import Card

UNUSUAL = 3.5  # Robust standard deviations.
MAD_TO_SD = 1.4826  # For a normal distribution.
FEWEST_PEERS = 5  # Images that were taken for the same are compared apart, if there are so many.
# A trait is rare if at most this share has it, or two images, and the usual is this much commoner.
RARE_SHARE, RARE_RATIO = 0.05, 4
INPUT_WEIGHT = 0.5  # An odd input counts for less in the order than an odd result.


@dataclass(frozen=True)
class Measure:
    """How one of a look's numbers is compared.

    Attributes:
        less, more: The words for a low and a high value. Empty if that end is no worry.
        form: How a value is written.
        least_spread: Differences below this mean little, however uniform the cohort is.
        offset: If given, logarithms of the value plus this are compared, and so ratios.
    """

    less: str
    more: str
    form: str
    least_spread: float
    offset: float | None = None
    weight: float = 1.0


MEASURES = {
    "removed": Measure("Less was removed", "More was removed", ".2%", 0.15, offset=0.001),
    "coarse": Measure("", "More of what was removed is coarse, as anatomy is", ".0%", 0.05),
    "shift": Measure("It became darker", "It became brighter", "+.1%", 0.004),
    "area": Measure("Less was taken for the scan", "More was taken for the scan", ".0%", 0.08),
    "level": Measure("It is darker", "It is brighter", ".0%", 0.07, weight=INPUT_WEIGHT),
    "span": Measure("Its range is narrower", "Its range is wider", ",.6g", 0.3, 0, INPUT_WEIGHT),
    "pixels": Measure("It has fewer pixels", "It has more pixels", ",.0f", 0.4, 0, INPUT_WEIGHT),
}
SKETCH_SPREAD = 0.04  # The least spread of the distance between sketches.


def rank(cards: Sequence[Card]) -> list[Card]:
    """Give each card its score and reasons, and return them in the order of the page."""
    done = [card for card in cards if card.line["status"] == DONE]
    found: dict[int, list[tuple[float, str]]] = {id(card): [] for card in cards}

    def note(card: Card, score: float, reason: str) -> None:
        found[id(card)].append((score, reason))

    for card in done:
        if "trouble" in card.look:
            note(card, math.inf, "Its output could not be drawn.")
    measured = [card for card in done if "measures" in card.look]
    _compare_traits(measured, note)
    groups: dict[str, list[Card]] = {}
    for card in measured:
        groups.setdefault(card.taken_for, []).append(card)
    for group in groups.values():
        peers = group if len(group) >= FEWEST_PEERS else measured
        if len(peers) >= FEWEST_PEERS:
            _compare_numbers(group, peers, note)
    for card in cards:
        notes = sorted(found[id(card)], reverse=True)
        card.score = math.hypot(*(score for score, _ in notes))
        card.reasons = [reason for _, reason in notes if reason]
    places = {FAILED: 0, DONE: 1}
    return sorted(
        cards,
        key=lambda card: (
            places.get(card.line["status"], 2),
            not card.reasons,
            -card.score,
            card.line["input"],
        ),
    )


Note = Callable[[Card, float, str], None]


def _compare_numbers(group: list[Card], peers: list[Card], note: Note) -> None:
    for name, measure in MEASURES.items():
        own, all_ = (np.array([c.look["measures"][name] for c in each]) for each in (group, peers))
        usual = float(np.median(all_))
        compared = own, all_
        if measure.offset is not None:
            compared = np.log(own + measure.offset), np.log(all_ + measure.offset)
        scores = _deviations(*compared, measure.least_spread)
        for card, value, score in zip(group, own, scores, strict=True):
            if words := measure.more if score > 0 else measure.less:
                reason = f"{words}: {value:{measure.form}}, where {usual:{measure.form}} is usual."
                note(card, measure.weight * abs(score), reason * bool(abs(score) >= UNUSUAL))
    own, all_ = (np.array([card.look["sketch"] for card in each]) for each in (group, peers))
    own, all_ = (abs(each - np.median(all_, axis=0)).mean(axis=1) for each in (own, all_))
    for card, score in zip(group, _deviations(own, all_, SKETCH_SPREAD), strict=True):
        reason = "Its light and dark parts lie elsewhere than usual." * bool(score >= UNUSUAL)
        note(card, INPUT_WEIGHT * max(score, 0), reason)


def _deviations(
    values: NDArray[np.float64], peers: NDArray[np.float64], least_spread: float
) -> NDArray[np.float64]:
    middle = np.median(peers)
    return (values - middle) / max(MAD_TO_SD * float(np.median(abs(peers - middle))), least_spread)


def _compare_traits(cards: list[Card], note: Note) -> None:
    def rarity(count: int, usual: int) -> float:
        is_rare = count <= max(RARE_SHARE * len(cards), 2) and RARE_RATIO * count <= usual
        return UNUSUAL + math.log2(usual / count) if is_rare else 0.0

    traits: list[tuple[str, float, Callable[[Card], str]]] = [
        ("It was taken for {}, and most for {}.", 1.0, lambda card: card.taken_for),
        (
            "Its kind is “{}”, and that of most is “{}”.",
            INPUT_WEIGHT,
            lambda card: card.look["kind"],
        ),
    ]
    for words, weight, trait in traits:
        counts = Counter(map(trait, cards))
        for card in cards:
            usual, most = counts.most_common(1)[0]
            if score := rarity(counts[trait(card)], most):
                note(card, weight * score, words.format(trait(card), usual))
    # Warnings that differ only in their numbers are the same.
    kinds = [
        {re.sub(r"[\d.]+", "", text) for text in card.line.get("warnings", [])} for card in cards
    ]
    counts = Counter(kind for each in kinds for kind in each)
    for card, own in zip(cards, kinds, strict=True):
        scores = (rarity(counts[kind], len(cards) - counts[kind]) for kind in own)
        if score := max(scores, default=0):
            note(card, score, "It has a warning that few others have.")
