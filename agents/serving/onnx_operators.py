"""Keeping an exported graph in float64 where the exporter and ONNX Runtime would not."""

import math
from typing import Any

import numpy as np
import torch
from onnxscript import ir
from onnxscript import opset18 as op


def _double(value: Any) -> Any:
    return op.Constant(value=ir.tensor(np.asarray(value, dtype=np.float64)))


def _erf(x: Any) -> Any:
    """ONNX Runtime has no float64 Erf. Gauss-Legendre on its integral is exact to rounding."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    x = op.Clip(x, _double(-6.0), _double(6.0))
    points = op.Mul(op.Unsqueeze(x, [-1]), _double((nodes + 1) / 2))
    integral = op.MatMul(op.Exp(op.Neg(op.Mul(points, points))), _double(weights / math.sqrt(math.pi)))
    return op.Mul(x, integral)


TRANSLATIONS: dict[Any, Any] = {torch.ops.aten.erf.default: _erf}
