"""What does denoising change for a spine segmenter that was trained on raw frames?

The segmenter is a Keras file, such as SlicerIGT's SagittalSpine_05.h5. Only its arrays and its list
of layers are read, and nothing in it is run. The sweep has no labels, so this measures how the
result changes, and not whether it is right. Each frame is denoised by itself.
"""

import argparse
import json
from pathlib import Path

import h5py
import numpy as np
import torch
from torch.nn import functional

import itk_mld

SIZE = 128
ACTIVATIONS = {"relu": torch.relu, "softmax": lambda values: values.softmax(1)}


def convolve(values, config, kernel, bias):
    """TensorFlow's "same" puts the odd pixel of padding at the end."""
    stride, length = config["strides"][0], len(kernel)
    total = max(length - (values.shape[-1] % stride or stride), 0)
    padded = functional.pad(values, (total // 2, total - total // 2) * 2)
    result = functional.conv2d(padded, kernel.permute(3, 2, 0, 1), bias, stride)
    return ACTIVATIONS[config["activation"]](result)


def normalise(values, config, gamma, beta, moving_mean, moving_variance):
    arrays = moving_mean, moving_variance, gamma, beta
    return functional.batch_norm(values, *arrays, eps=config["epsilon"])


LAYERS = {
    "Conv2D": convolve,
    "BatchNormalization": normalise,
    "UpSampling2D": lambda values, config: functional.interpolate(values, None, config["size"]),
    "Concatenate": lambda values, config: values,  # `segment` joins every layer's inputs.
}


def segment(path, images):
    """The probability of bone, for (frames, 1, 128, 128)."""
    with h5py.File(path) as file:
        first, *layers = json.loads(file.attrs["model_config"])["config"]["layers"]
        outputs = {first["name"]: images}
        for layer in layers:
            name = layer["name"]
            stored = file["model_weights"][name].get(name, {})
            arrays = {key.partition(":")[0]: torch.tensor(stored[key][()]) for key in stored}
            inputs = torch.cat([outputs[each[0]] for each in layer["inbound_nodes"][0]], 1)
            outputs[name] = LAYERS[layer["class_name"]](inputs, layer["config"], **arrays)
    return outputs[name][:, 1]


def bone(path, frames, mode):
    """The segmenter has the probe at the bottom, and values from 0 to 1."""
    images = torch.tensor(frames[:, None] / 255, dtype=torch.float32)
    reduced = functional.interpolate(images, (SIZE, SIZE), mode=mode)
    return (segment(path, reduced.flip(2)).flip(1) > 0.5).numpy()


def dice(first, second):
    """For each frame. Two empty frames agree."""
    total = first.sum((1, 2)) + second.sum((1, 2))
    return np.where(total, 2 * (first & second).sum((1, 2)) / np.maximum(total, 1), 1)


def with_interval(values, form):
    """The mean and its 95% interval, by a bootstrap of runs of three frames, which are alike."""
    starts = np.random.default_rng(0).integers(len(values), size=(10_000, -(-len(values) // 3), 1))
    means = np.take(values, starts + np.arange(3), mode="wrap").mean((1, 2))
    low, high = np.quantile(means, [0.025, 0.975])
    return f"{np.mean(values):{form}} ({low:{form}} to {high:{form}})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("segmenter", type=Path, help="The Keras file.")
    parser.add_argument("sweep", type=Path, help="Frames of 8 bits, with the probe at the top.")
    parser.add_argument("--weights", help="The denoiser's. Unset, the newest.")
    options = parser.parse_args()
    torch.set_num_threads(1)
    raw = itk_mld.read_image(options.sweep).pixels
    clean = itk_mld.denoise(
        raw, modality="US", time_axis=0, temporal_radius=0, weights=options.weights
    )
    print(
        "| Reduction | Pixels of bone, raw | Denoised minus raw | Dice of the two "
        "| Dice of successive frames, raw | Denoised minus raw |\n" + "|---" * 6 + "|"
    )
    for mode in ("area", "bilinear"):
        before, after = (bone(options.segmenter, frames, mode) for frames in (raw, clean))
        steady = [dice(found[1:], found[:-1]) for found in (before, after)]
        cells = (
            f"{before.sum((1, 2)).mean():.0f}",
            with_interval(after.sum((1, 2)) - before.sum((1, 2)), "+.0f"),
            with_interval(dice(before, after), ".2f"),
            f"{steady[0].mean():.2f}",
            with_interval(steady[1] - steady[0], "+.2f"),
        )
        print("| " + " | ".join((mode, *cells)) + " |")


if __name__ == "__main__":
    main()
