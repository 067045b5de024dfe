"""A trained model as an ONNX file, feature computation included."""

import json
import logging
import warnings
from importlib import import_module
from typing import Any

import torch

from agents.serving.decision import Decision
from agents.serving.input_docs import meaning
from agents.storage.learned import LearnedHedger
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike, atomic_path

OPSET = 18


class _Graph(torch.nn.Module):
    def __init__(self, model: LearnedHedger, decision: Decision) -> None:
        super().__init__()
        self.network, self.decision = model.network, decision

    def forward(self, *columns: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return self.decision.targets(self.network, dict(zip(self.decision.inputs, columns, strict=True))).unbind()


def export_onnx(model: LearnedHedger, path: PathLike) -> list[str]:
    """Write a model as an ONNX file, and return the names of its inputs. It needs the `onnx` extra.

    The inputs are those of `advise`, each a float64 vector with one value for each position.
    """
    model.problem.refuse_underlyings("ONNX export", "use advise, or the model's predict")
    try:
        import_module("onnxscript")
    except ImportError:
        raise InputError("ONNX export needs an extra: pip install '.[onnx]' in the project's folder") from None
    decision = Decision(model)
    sample = tuple(torch.full((3,), 1.0, dtype=torch.float64) for _ in decision.inputs)
    batch: Any = torch.export.Dim("n")
    exporter_log = logging.getLogger("torch.onnx")
    level = exporter_log.level
    exporter_log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                _Graph(model, decision).eval(),
                sample,
                input_names=decision.inputs,
                output_names=decision.outputs,
                dynamic_shapes=(tuple({0: batch} for _ in sample),),
                opset_version=OPSET,
                dynamo=True,
                optimize=False,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        raise InputError(
            f"this model's payoff uses operations that ONNX cannot hold: {error.__cause__!s:.200}"
        ) from None
    finally:
        exporter_log.setLevel(level)
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with the paths of this computer
        for value in (each for each in node.outputs if each.name in decision.inputs):
            value.name = f"{value.name}_inside"  # values are named after their operators, and one is `sign`
    program.model.metadata_props.update(
        settings=json.dumps(model.settings.to_json(brief=True)),
        inputs=json.dumps({name: meaning(name, model.problem.book.claim) for name in decision.inputs}),
        warnings=json.dumps(model.warnings),
        algo=model.manifest.algo,
        versions=json.dumps(model.manifest.versions),
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(program.model_proto.SerializeToString())
    return decision.inputs
