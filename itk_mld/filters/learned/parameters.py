"""The network's own parameters. `MLDImageFilter` takes them too, and hands them over."""

from __future__ import annotations

from itk_mld.images.modalities import WITH_SPECKLE, WITHOUT_SPECKLE
from itk_mld.pipeline.parameters import Group, Kind, Parameter, When
from itk_mld.solvers.learned.network import RELEASED
from itk_mld.solvers.learned.runtime import DEVICES

NO_SPECKLE = When("modality", tuple(WITHOUT_SPECKLE), words="one without speckle")

PARAMETERS = (
    Parameter(
        "weights",
        Kind.FILE,
        "The network: a release's by its name, or an ONNX file from training. Unset, the newest.",
        choices=RELEASED,
        label="Network weights",
        group=Group.FINE_TUNING,
    ),
    Parameter(
        "working_scale",
        Kind.FLOATS,
        "By how much each axis is reduced for the network. Unset, it follows the size of the "
        "speckle. A frame that resembles none of its neighbours is measured by itself.",
        at_least=1,
        label="Working scale",
        applies=(When("modality", tuple(WITH_SPECKLE), words="one with speckle"),),
        group=Group.FINE_TUNING,
    ),
    Parameter(
        "slice_axis",
        Kind.INTEGER,
        "The axis of a volume along which the network takes neighbouring slices. Unset, it is "
        "the one that is sampled most coarsely.",
        label="Axis of the slices",
        group=Group.GEOMETRY,
    ),
    Parameter(
        "noise_sd",
        Kind.FLOAT,
        "The standard deviation of the noise. It sets the smoothing that a strength above 1 adds, "
        "and how much the network removes from an image without speckle. A frame that resembles "
        "none of its neighbours is measured by itself.",
        at_least=0,
        label="Spread of the noise",
        unit="grey levels",
        group=Group.NOISE,
        applies=(When("strength", above=1, otherwise=NO_SPECKLE),),
    ),
    Parameter(
        "temporal_radius",
        Kind.INTEGER,
        "How many frames on each side a frame may learn from; 0 takes each by itself. Unset, as "
        "many as the weights were trained with. Under live, only earlier frames count.",
        at_least=0,
        label="Neighbouring frames",
        unit="on each side",
        group=Group.TIME,
        applies=(When("time_axis", otherwise=When("live", (True,))),),
    ),
    Parameter(
        "device",
        Kind.CHOICE,
        "Where ONNX Runtime runs the network. A graphics card needs a build of it for that card.",
        default="cpu",
        choices=tuple(DEVICES),
        label="Device",
        group=Group.COMPUTATION,
        choice_labels={
            "cpu": "Processor",
            "cuda": "NVIDIA card (CUDA)",
            "directml": "Graphics card on Windows (DirectML)",
            "coreml": "Apple's accelerators (Core ML)",
        },
    ),
)
