"""The parameters that name a noise model and give its constants."""

from __future__ import annotations

from itk_mld.noise.models import NoiseModel
from itk_mld.pipeline.parameters import Group, Kind, Parameter, When

FOR_SPECKLE = When("noise_model", ("generalized-gamma", "rayleigh", "gamma"))

SIGMA = Parameter(
    "sigma",
    Kind.FLOAT,
    "Gaussian: the standard deviation.",
    above=0,
    label="Noise level",
    unit="grey levels",
    group=Group.NOISE,
    applies=(When("noise_model", ("gaussian",)),),
)

NOISE_PARAMETERS = (
    Parameter(
        "noise_model",
        Kind.CHOICE,
        "The distribution of the noise, which gives the data term.",
        default="generalized-gamma",
        choices=("generalized-gamma", "rayleigh", "gamma", "gaussian", "poisson"),
        objects=(NoiseModel,),
        label="Kind of noise",
        group=Group.NOISE,
        choice_labels={
            "generalized-gamma": "Any speckle",
            "rayleigh": "Pure speckle (Rayleigh)",
            "gamma": "Averaged speckle (gamma)",
            "gaussian": "Even noise, as in CT or MR (Gaussian)",
            "poisson": "Photon counts (Poisson)",
        },
    ),
    Parameter(
        "gamma",
        Kind.FLOAT,
        "Speckle: the exponent. More means less noise, in inverse proportion.",
        above=0,
        label="Speckle exponent",
        group=Group.NOISE,
        applies=(FOR_SPECKLE,),
    ),
    Parameter(
        "nu",
        Kind.FLOAT,
        "Generalized gamma: the shape. 1 is single-look speckle; large is Gaussian.",
        above=0,
        label="Speckle shape",
        group=Group.NOISE,
        applies=(When("noise_model", ("generalized-gamma",)),),
    ),
    Parameter(
        "delta",
        Kind.FLOAT,
        "Speckle: the scale, which only shifts the result. Unset, brightness is kept.",
        above=0,
        label="Speckle scale",
        group=Group.NOISE,
        applies=(FOR_SPECKLE,),
    ),
    Parameter(
        "log_delta",
        Kind.FLOAT,
        "The logarithm of delta, in its place where delta is beyond the range of a float.",
        label="Log of the speckle scale",
        group=Group.NOISE,
        applies=(FOR_SPECKLE,),
    ),
    Parameter(
        "looks",
        Kind.FLOAT,
        "Gamma: the number of looks.",
        above=0,
        label="Images averaged",
        group=Group.NOISE,
        applies=(When("noise_model", ("gamma",)),),
    ),
    SIGMA,
    Parameter(
        "mean",
        Kind.FLOAT,
        "Gaussian: the mean, which is subtracted.",
        default=0.0,
        label="Mean of the noise",
        unit="grey levels",
        group=Group.NOISE,
        applies=(When("noise_model", ("gaussian",)),),
    ),
    Parameter(
        "log_compressed",
        Kind.BOOLEAN,
        "Speckle: the input is logarithmic, as B-mode is. Off, it is an envelope, "
        "and so is the result.",
        default=True,
        label="Log-compressed (B-mode)",
        group=Group.NOISE,
        applies=(FOR_SPECKLE,),
    ),
)

COUNT_GAIN = Parameter(
    "count_gain",
    Kind.FLOAT,
    "Poisson: multiplies the result, to make up for the counts that smoothing loses.",
    above=0,
    label="Gain on the counts",
    group=Group.NOISE,
    applies=(When("noise_model", ("poisson",)),),
    estimated_with="alpha",
)
