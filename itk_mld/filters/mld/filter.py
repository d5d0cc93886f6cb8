"""Maximum likelihood data: total variation with the noise's own likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from itk_mld.filters.learned import LearnedImageFilter, plan
from itk_mld.filters.learned.parameters import PARAMETERS as NETWORK_PARAMETERS
from itk_mld.filters.mld import adaptation, learned
from itk_mld.filters.mld.choice import ENERGY_PARAMETERS, best_regularizer, gives_energy
from itk_mld.filters.mld.energy import choose_energy
from itk_mld.filters.mld.presets import PRESETS
from itk_mld.images.layout import Layout
from itk_mld.images.modalities import default_noise_model
from itk_mld.pipeline.automatic import stopping_rule
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.blocks import BlockNeeds, usual_block_needs
from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.noise_parameters import NOISE_PARAMETERS
from itk_mld.pipeline.parameters import Group, Implied, Kind, Parameter, When
from itk_mld.pipeline.run import Plan, Settings

DEFAULT_LIMIT = 10_000
DEFAULT_TOLERANCE = 0.02

NOT_LEARNED = When("regularizer", ("tv", "tgv", "patch"))
LEARNED = When("regularizer", ("learned",))
# Beside the network, the energy counts only with the weights of release 0.2.0. There it governs
# the smoothing that a strength above 1 adds.
HAS_ENERGY = replace(NOT_LEARNED, otherwise=When("weights", (learned.FIRST_WEIGHTS,)))
MINIMISES = replace(NOT_LEARNED, otherwise=When("strength", above=1))
OF_THE_MINIMUM = ("alpha", "preset", "number_of_iterations", "tolerance")
OF_THE_NOISE = tuple(each.name for each in NOISE_PARAMETERS)
PRIMAL_DUAL = When("solver", ("primal-dual",))


class MLDImageFilter(DenoisingImageFilter):
    """Maximum likelihood data (MLD), which hands over to the network unless it is asked for.

    Denoise by minimising, over the result J for the image I,

        sum over pixels of  -log p(I | J) + alpha * |grad J|.

    `p` is the likelihood of `noise_model`, and a larger `alpha` is smoother. What is not
    given is estimated from the image, and can be read back afterwards. The iteration stops
    when the RMS distance to the minimiser is below `tolerance` times the noise's SD.

    With none of that given, it is `method="auto"`: where the network suits the image, the work
    goes to `LearnedImageFilter`, whose parameters this filter takes too. The constants of the
    energy can still be read back, and are estimated when the first is read.

    From Maso Talou and Blanco, "Noise-specific denoising method with applications to
    high-frequency ultrasonic images", equation 2.

    Examples
    --------
    >>> f = MLDImageFilter(strength=1.5)
    >>> clean = f.Execute(image)
    >>> f.GetRegularizer(), f.GetAlpha()
    """

    _method = "mld"
    _parameters = (
        Parameter(
            "alpha",
            Kind.FLOAT,
            "The weight of the regulariser, in the image's own units. More is smoother.",
            at_least=0,
            label="Smoothing weight",
            group=Group.SMOOTHING,
        ),
        *NOISE_PARAMETERS,
        Parameter(
            "regularizer",
            Kind.CHOICE,
            "What counts as smooth: learned is a small network and gives the best picture, tv "
            "gives flat regions, tgv ramps, and patch averages similar places. Unset, it is tv "
            "if anything of the energy or its solver is given, and else what suits the image.",
            choices=("learned", "tv", "tgv", "patch"),
            label="Style",
            group=Group.SMOOTHING,
            choice_labels={
                "learned": "Trained network",
                "tv": "Flat regions (TV)",
                "tgv": "Smooth slopes (TGV)",
                "patch": "Keep texture (patches)",
            },
            implied=Implied("tv", ENERGY_PARAMETERS),
        ),
        Parameter(
            "tgv_length",
            Kind.FLOAT,
            "TGV: the weight of the second order over alpha, in pixels. More is nearer to tv.",
            above=0,
            label="Length of slopes",
            unit="pixels",
            group=Group.SMOOTHING,
            applies=(When("regularizer", ("tgv",)),),
        ),
        Parameter(
            "solver",
            Kind.CHOICE,
            "The numerical scheme. fixed-point is the paper's own, and much slower.",
            default="primal-dual",
            choices=("primal-dual", "fixed-point"),
            label="Numerical scheme",
            group=Group.COMPUTATION,
            choice_labels={
                "primal-dual": "Fast (primal-dual)",
                "fixed-point": "As in the paper (fixed point)",
            },
            applies=(When("regularizer", ("tv",)),),
        ),
        *adaptation.PARAMETERS,
        *NETWORK_PARAMETERS,
        learned.NETWORK_SHARE,
    )

    _presets = PRESETS
    _read_later = ENERGY_PARAMETERS - {"preset", "solver", "temporal_weight", "log_compressed"}
    _conditions = (
        (LEARNED, [p.name for p in (*NETWORK_PARAMETERS, learned.NETWORK_SHARE)]),
        (NOT_LEARNED, ("temporal_weight", "delta", "log_delta")),
        (MINIMISES, (*OF_THE_MINIMUM, *OF_THE_NOISE)),
        (HAS_ENERGY, (*OF_THE_MINIMUM, *OF_THE_NOISE, "count_gain")),
        (NOT_LEARNED, [p.name for p in adaptation.PARAMETERS if p.group is Group.FINE_TUNING]),
        (PRIMAL_DUAL, [p.name for p in adaptation.PARAMETERS]),
        (When("noise_model", ("generalized-gamma",)), ("preset",)),
    )

    def GetRegularizer(self) -> str:
        """The regulariser as given, or as last chosen, or else the one that a frame would get."""
        return str(self._run_settings()["regularizer"] or self._get("regularizer") or "learned")

    def _run_settings(self) -> dict[str, Any]:
        settings = super()._run_settings()
        if gives_energy(self._given):
            settings["regularizer"] = settings["regularizer"] or "tv"
        else:
            settings["noise_model"] = None  # The modality may name a better one than the default.
        settings["weights"] = settings["weights"] or learned.old_weights(self._given)
        settings["needs_energy"] = learned.needs_energy(settings, self._given)
        return settings

    def _ran(self) -> dict[str, Any]:
        ran = super()._ran()
        own = dict(ran["parameters"])
        if own.pop("regularizer", None) != "learned":
            return ran
        network = LearnedImageFilter(
            find_scan=own.get("find_scan"), mask_image=self._given.get("mask_image")
        )
        idle = {
            "count_gain": 1,
            "network_share": 1,
            "keep_background": network._run_settings()["keep_background"],
        }
        own = {name: value for name, value in own.items() if (name, value) not in idle.items()}
        if not self._run_settings()["needs_energy"]:
            own = {k: v for k, v in own.items() if k not in (*OF_THE_MINIMUM, *OF_THE_NOISE)}
        if own.keys() <= network._declared.keys() - network._refused.keys():
            return ran | {"method": "learned", "parameters": own}
        return ran

    def _time_reach(self) -> int:
        settings = self._run_settings()
        if settings["regularizer"] in (None, "learned"):
            return plan.temporal_radius(settings)
        return super()._time_reach()

    def _block_needs(self, settings: Settings, layout: Layout) -> BlockNeeds:
        if (self._run_settings()["regularizer"] or best_regularizer(layout)) == "learned":
            return plan.block_needs(settings, layout)
        return usual_block_needs(settings, layout)

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        kind = {
            "regularizer": settings["regularizer"] or best_regularizer(frames.layout),
            "noise_model": settings["noise_model"]
            or default_noise_model(frames.layout.modality, frames.pixels)
            or self._declared["noise_model"].default,
        }
        settings = {**settings, **kind}
        kind |= stopping_rule(settings, DEFAULT_LIMIT, DEFAULT_TOLERANCE)
        is_learned = settings["regularizer"] == "learned"
        if is_learned:
            _refuse_beside_the_network(settings, frames)
            if not settings["needs_energy"]:
                unset = {name: self._declared[name].default for name in self._read_later}
                return learned.hand_over(settings, frames, kind, unset)
        energy, chosen = choose_energy(settings, frames)
        chosen |= kind
        if is_learned and (energy is None or energy.regularizer == "learned"):
            return learned.plan_with_energy(settings, energy, frames, chosen)
        if energy is None or settings["strength"] == 0:
            return Plan(chosen, None)
        if settings["solver"] == "fixed-point":
            _refuse_beside_fixed_point(settings)
        from itk_mld.filters.mld.solve import plan_for  # It loads numba.

        return plan_for(energy, frames, chosen)


def _refuse_beside_the_network(settings: Settings, frames: Frames) -> None:
    if settings["strength"] == 0:
        return
    if settings["solver"] == "fixed-point":
        _refuse_beside_fixed_point(settings)
    if frames.grid.time_axis is not None:
        raise ValueError(
            f"temporal_weight={frames.grid.weights[0]:g} is beyond regularizer='learned', which "
            "has temporal_radius instead; leave one of them out."
        )


def _refuse_beside_fixed_point(settings: Settings) -> None:
    # The gain of counts is applied after any solver.
    names = [p.name for p in adaptation.PARAMETERS if settings[p.name] and p.name != "count_gain"]
    if settings["regularizer"] != "tv":
        names.append("regularizer")
    if names:
        raise ValueError(
            f"{names[0]}={settings[names[0]]!r} is beyond solver='fixed-point', which is the "
            "paper's own scheme; leave one of them out."
        )
