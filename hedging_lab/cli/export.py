"""Write a trained model as an ONNX file that takes named inputs in market units."""

import argparse

from hedging_lab.cli.flags import Parser, check_outputs, warn


def add_flags(parser: Parser) -> None:
    parser.add_argument("--model", required=True, metavar="FILE", help="a checkpoint")
    parser.add_argument("--onnx", required=True, metavar="FILE", help="the file to write")


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.onnx], [arguments.model])
    import agents

    model = agents.load(arguments.model)
    inputs = agents.export_onnx(model, arguments.onnx)
    for warning in model.warnings:
        warn(warning)
    print(f"wrote {arguments.onnx}; inputs (float64, one value per row): {', '.join(inputs)}")
