"""A look at TOML text before it is parsed, as the parser's memory goes with the square of a key's parts."""

import re

from jheston import limits

# Closing quotes are optional, so that the scan never backtracks.
_TOKEN = re.compile(
    r"""
    (?P<comment>\#[^\n]*+)
    | (?P<opening>[\[{]) | (?P<closing>[\]}])
    | (?P<words>(?:
        \"{3}(?:[^"\\]|\\.|"(?!""))*+\"{0,5} | '{3}(?:[^']|'(?!''))*+'{0,5}
        | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*+'?
        | [^\[\]{}\#=,\n"']
    )++)
    """,
    re.VERBOSE | re.DOTALL,
)


def check_toml(text: str) -> None:
    depth = 0
    for token in _TOKEN.finditer(text):
        depth = max(depth + (token.lastgroup == "opening") - (token.lastgroup == "closing"), 0)
        length = len((token["words"] or "").strip())
        if depth > limits.NESTING.most or length > limits.KEY_LENGTH.most:
            line = text.count("\n", 0, token.start()) + 1
            limits.NESTING.check(f"line {line} has at least", depth)
            limits.KEY_LENGTH.check(f"line {line} has", length)
