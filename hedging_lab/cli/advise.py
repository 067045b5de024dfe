"""Print the target holding and the trade, beside the delta, in your own price units."""

import argparse

from agents.inputs import MEANINGS
from hedging_env.files import write_text
from hedging_lab.cli.flags import Parser, check_outputs, warn
from hedging_lab.output import json_text

ALWAYS = ("price", "strike", "days_left", "holding")


def add_flags(parser: Parser) -> None:
    parser.add_argument("--model", required=True, metavar="FILE", help="a checkpoint")
    for name, meaning in MEANINGS.items():
        text = meaning if name in ALWAYS else f"{meaning} (if the model needs it)"
        parser.add_argument("--" + name.replace("_", "-"), type=float, required=name in ALWAYS, metavar="X", help=text)
    parser.add_argument("--json", nargs="?", const="-", metavar="FILE", help="write JSON, by default to the screen")


def _trade_words(trade: float, unit: str) -> str:
    return "none" if abs(trade) < 5e-7 else f"{'buy' if trade > 0 else 'sell'} {abs(trade):.4f} {unit}"


def run(arguments: argparse.Namespace) -> None:
    if arguments.json != "-":
        check_outputs([arguments.json], [arguments.model])
    import agents

    given = {name: value for name in MEANINGS if (value := getattr(arguments, name)) is not None}
    model = agents.load(arguments.model)
    advice = agents.advise(model, **given)
    for warning in advice["warnings"]:
        warn(warning)
    if arguments.json == "-":
        print(json_text(advice), end="")
        return
    if arguments.json:
        write_text(arguments.json, json_text(advice))
    settings = model.settings
    print(
        f"position        {'sold' if settings.quantity > 0 else 'bought'} {abs(settings.quantity):g} {settings.payoff}"
    )
    print(f"target holding  {advice['target_holding']:.4f} shares")
    worth = f", worth {abs(advice['trade_value']):,.2f}" if abs(advice["trade"]) >= 5e-7 else ""
    print(f"trade           {_trade_words(advice['trade'], 'shares')}{worth}")
    if "option_trade" in advice:
        trade = _trade_words(advice["option_trade"], "calls")
        print(f"listed calls    {advice['target_option_holding']:.4f}; trade: {trade}")
    if advice["delta"] is not None:
        print(f"delta           {advice['delta']:.4f} shares")
