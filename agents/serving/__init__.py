"""Using a trained hedger: advice, ONNX, and which problems it suits."""
