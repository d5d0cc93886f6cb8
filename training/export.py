"""Writes the trained networks as one ONNX file, with their name and recipe."""

from __future__ import annotations

import io
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import TensorProto, compose, helper, numpy_helper

from itk_mld.solvers.learned.neighbours import RADIUS, RINGS
from itk_mld.solvers.learned.runtime import load_runtime
from training.network import Network

NETWORKS = ("frame", "cine", "volume", "plain")
OPSET = 17
CHANNELS = {"image": 4, "sums": 4 * len(RINGS), "slopes": 4 * len(RINGS)}
LEAST_HALVED = 3000  # Kernels with more weights than this are stored in 16 bits.


def _value(name: str, channels: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, channels, None, None])


def _simplified(model: bytes) -> onnx.GraphProto:
    """With constants folded, so that the file opens sooner. It suits any processor still."""
    runtime = load_runtime()
    options = runtime.SessionOptions()
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder, "simple.onnx"))
        runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        graph = onnx.load(options.optimized_model_filepath).graph
    graph.ClearField("value_info")
    return graph


def _branch(network: Network, neighbours: bool, prefix: str) -> onnx.GraphProto:
    """A network as a graph that takes its inputs from the graph around it."""
    names = list(CHANNELS)[: 3 if neighbours else 1]
    written = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The tracing exporter is deprecated, but adds no paths.
        torch.onnx.export(
            network.eval(),
            tuple(
                torch.zeros(1, CHANNELS[name], *2 * [16 if name == "slopes" else 32])
                for name in names
            ),
            written,
            input_names=names,
            output_names=["result"],
            dynamic_axes={name: [0, 2, 3] for name in names},
            opset_version=OPSET,
            dynamo=False,
        )
    graph = _simplified(written.getvalue())
    for node in graph.node:
        node.ClearField("name")
    graph = compose.add_prefix_graph(graph, prefix, rename_inputs=False)
    casts, kernels = [], []
    for kernel in graph.initializer:
        weights = numpy_helper.to_array(kernel)
        if weights.size > LEAST_HALVED:  # Not those that must sum to 0. Tied weights stay equal.
            name, kernel = kernel.name, numpy_helper.from_array(weights.astype(np.float16))
            kernel.name = f"{name}.16"
            casts.append(helper.make_node("Cast", [kernel.name], [name], to=TensorProto.FLOAT))
        kernels.append(kernel)
    result = _value(graph.output[0].name, CHANNELS["image"])
    return helper.make_graph([*casts, *graph.node], prefix, [], [result], kernels)


def _choice(flag: str, name: str, yes: onnx.GraphProto, no: onnx.GraphProto) -> onnx.GraphProto:
    node = helper.make_node("If", [flag], [name], then_branch=yes, else_branch=no)
    return helper.make_graph([node], name, [], [_value(name, CHANNELS["image"])])


def export(networks: Mapping[str, Network], path: Path, name: str, recipe: str) -> None:
    """Three flags among the file's inputs choose its network."""

    def branch(name: str, neighbours: bool) -> onnx.GraphProto:
        return _branch(networks[name], neighbours, f"{name}.{neighbours:d}.")

    stacked = _choice("depth", "stacked", branch("volume", True), branch("cine", True))
    speckled = _choice("neighbours", "speckled", stacked, branch("frame", False))
    plain = _choice("neighbours", "plain", branch("plain", True), branch("plain", False))
    graph = _choice("speckle", "result", speckled, plain)
    graph.input.extend(_value(*each) for each in CHANNELS.items())
    for flag in ("speckle", "neighbours", "depth"):
        graph.input.append(helper.make_tensor_value_info(flag, TensorProto.BOOL, []))
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=8)
    helper.set_model_props(model, {"name": name, "recipe": recipe, "radius": str(RADIUS)})
    onnx.save(model, path)
