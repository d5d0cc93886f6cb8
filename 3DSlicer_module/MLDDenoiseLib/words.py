"""Methods, kinds of image, results and errors, in words for someone who is new to denoising."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from slicer.i18n import tr as _

from MLDDenoiseLib.declared_words import translated
from MLDDenoiseLib.engine.declarations import Method
from MLDDenoiseLib.engine.jobs import CancelledError, Result, Speckle
from MLDDenoiseLib.scene.source import Source
from MLDDenoiseLib.scene.volumes import has_voxels


class Described(NamedTuple):
    """A short title, and a sentence on when to choose it."""

    title: str
    advice: str


def describe_method(name: str, methods: Mapping[str, Method]) -> Described:
    """A method that is not listed here gets its own name and summary."""
    known = {
        "auto": Described(
            _("Automatic (recommended)"),
            _("Chooses what suits the image: for most, the trained network."),
        ),
        "learned": Described(
            _("Trained network"),
            _("Always the small network, which learned from simulated scans."),
        ),
        "mld": Described(
            _("Choose a style (MLD)"),
            _("Set Style under Parameters, such as flat regions. Until then, as Automatic."),
        ),
        "tv-l1": Described(
            _("Remove single specks (TV-L1)"),
            _("For isolated bright or dark dots. It also removes very small structures."),
        ),
        "charbonnier": Described(
            _("Smooth gently (Charbonnier)"),
            _("Smooths within regions, and less across their edges."),
        ),
        "srad": Described(
            _("Classic speckle filter (SRAD)"),
            _("The filter with which ultrasound papers most often compare."),
        ),
        "sylvester": Described(
            _("Even out regions (Sylvester)"),
            _("Makes regions uniform, as a step before outlining them."),
        ),
        "obnlm": Described(
            _("Average similar patches (OBNLM)"),
            _("Keeps more of the tissue's texture."),
        ),
        "retinex": Described(
            _("Denoise and enhance (Retinex)"),
            _("Also evens out the brightness, so do not measure grey values afterwards."),
        ),
    }
    return known.get(name) or Described(name, methods[name]["summary"] if name in methods else "")


def kind_titles(source: Source | None) -> dict[str, str]:
    """The items of the box "Treat as", by their key in `settings.KINDS`."""
    automatic = _("Automatic")
    if source is not None and has_voxels(source.volume):
        automatic = _("Automatic: {found}").format(found=_found(source))
    return {
        "": automatic,
        "ultrasound": _("Ultrasound, as a scanner shows it"),
        "envelope": _("Ultrasound envelope, not log-compressed"),
        "speckled": _("OCT, or another image with speckle"),
        "radiology": _("CT, MR or X-ray"),
        "counts": _("Photon counts, as in nuclear medicine"),
        "speckle-free": _("Microscopy, or another without speckle"),
    }


def speckle_line(source: Source | None, found: Speckle | None) -> str:
    """Whether the input has speckle, and how that is known. `found` is the last run's decision."""
    if source is None:
        return ""
    try:
        present = source.has_speckle
    except RuntimeError:  # The library is missing, and the status line says so.
        return ""
    if present is not None:
        how = _("as you chose") if source.settings.kind else _("by its modality")
    elif found is None:
        return _("Not known yet; its pixels will decide.")
    elif found["in_doubt"]:
        return _("Not clear from its pixels, so taken as no.")
    elif found["probability"] is None and found["present"]:
        present, how = True, _("by the parameters")
    else:
        present, how = found["present"], _("judged from its pixels")
    return (_("Yes, {how}.") if present else _("No, {how}.")).format(how=how)


def _found(source: Source) -> str:
    depth = source.volume.GetImageData().GetDimensions()[2]
    if source.sequence is not None:
        shape = _("cine of {count} frames") if depth == 1 else _("series of {count} volumes")
        shape = shape.format(count=source.sequence.GetNumberOfDataNodes())
    elif depth == 1:
        shape = _("single image")
    elif source.slices_are_time:
        shape = _("cine of {count} frames").format(count=depth)
    else:
        shape = _("3D volume")
    code = source.stated.modality
    names = {"US": _("ultrasound"), "OPT": _("OCT"), "PT": _("PET"), "NM": _("nuclear medicine")}
    return f"{names.get(code, code)}, {shape}" if code else shape


def what_ran(name: str, methods: Mapping[str, Method], result: Result) -> str:
    """What ran, under the name that it has in the panel: its style, or else its method."""
    for each in methods[name]["parameters"] if name in methods else []:
        if each["name"] == "regularizer" and (style := result.resolved.get("regularizer")):
            return translated(each["choices"][style])
    return describe_method(name, methods).title


def summary(result: Result, ran: str, output_name: str) -> str:
    """One line on what was found and done."""
    if not result.noise_model:
        found = _("Found no noise to measure")
    elif result.speckle and result.speckle["present"]:
        found = _("Found speckle of about {sd} grey levels")
    elif result.noise_model == "poisson":
        found = _("Found counting noise of about {sd}")
    else:
        found = _("Found noise of about {sd} grey levels")
    if result.removed:
        line = _(
            "Done. {found}. Used: {ran}, which changed pixels by about {removed}. The result is "
            '"{name}".'
        )
    else:
        line = _('Done. {found}, and changed nothing. "{name}" is a copy.')
    return line.format(
        found=found.format(sd=_rounded(result.noise_sd)),
        removed=_rounded(result.removed),
        ran=ran,
        name=output_name,
    )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def warnings_of(results: Sequence[Result]) -> list[str]:
    """The library's warnings, each once. Its doubt of speckle gets the panel's remedy."""
    texts = [text for each in results for text in each.warnings]
    if any(each.speckle and each.speckle["in_doubt"] for each in results):
        texts.append(
            _(
                "It is not clear whether this image has speckle, so only its fine noise was "
                'removed; say what it is under "Treat as", or give modality in a script.'
            )
        )
    return list(dict.fromkeys(texts))


def with_warnings(text: str, warnings: list[str]) -> str:
    """Each of the library's warnings gets a line of its own."""
    return "\n".join([text, *(_("Warning: {text}").format(text=each) for each in warnings)])


def explain(error: BaseException) -> str:
    """An error as a sentence for the user."""
    if isinstance(error, CancelledError):
        return str(error) or _("Cancelled.")
    if isinstance(error, MemoryError):
        return _("There is not enough memory; crop the volume, or close other data.")
    if isinstance(error, ValueError | TypeError | RuntimeError | OSError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"
