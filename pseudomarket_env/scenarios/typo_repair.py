"""Repairs those typos in a TOML or JSON text that have only one possible meaning."""

import re

from pseudomarket_env.scenarios.model import Bidder, Scenario

TEXTS_AND_COMMENTS = (
    r'"""(?:[^"\\]++|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]++|\\.)*+"?|'
    r"'''(?:[^']++|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'|\#[^\n]*+"
)
"""A regular expression for TOML's strings and comments, inside which nothing is repaired.

An unclosed double or triple quote matches as far as it can. If it failed to match instead, the
search would start again at each later quote, and take quadratic time.
"""

_TYPOS = re.compile(
    f"(?P<keep>{TEXTS_AND_COMMENTS})"
    r"""
    |(?P<quotes>[\u201c\u201e](?P<quoted>[^\u201c\u201d"\n]{0,500})[\u201c\u201d])
    # 1,000 is left alone, since it may be a thousand.
    |(?P<comma>(?P<whole>[=:][ \t]{0,40}(?![1-9]\d{0,2},\d{3}\b)\d{1,20}),(?=\d))
    |(?P<semicolon>;(?P<last>(?=[ \t]{0,40}(?:\#|\n|$)))?)
    |(?P<remark>//[^\n]*|```\w*)
    |(?P<trailing>,(?=\s{0,1000}[\]}]))
    |(?P<flag>\b(?:True|TRUE|False|FALSE)\b)
    """,
    re.VERBOSE | re.DOTALL,
)
_NAMES = {
    "quotes": "curly quotes as plain ones",
    "comma": "decimal commas as points",
    "semicolon": "semicolons as separators",
    "remark": "comments and code fences skipped",
    "trailing": "commas before a closing bracket skipped",
    "flag": "true and false in any case",
}
# A first line is skipped as a title only if it has no digit and no sign such as = or [, and does
# not begin with a key. Otherwise it may be a mistyped setting, which must not be dropped.
_KEYS = "|".join([*Scenario.model_fields, *Bidder.model_fields]).replace("_", "[_ -]")
_TITLE = re.compile(
    rf"\A\s*(?!(?:{_KEYS})\b)(?P<title>[^\W\d_][^\n\d=:\[\]{{}}\"]*)\n", re.IGNORECASE
)


def repair_typos(text: str) -> tuple[str, list[str]]:
    """Return the repaired text and a description of each kind of repair that was made.

    Line breaks are kept, so that a parser's error still names the right line of the original.
    """
    changes: dict[str, None] = {}
    depth = position = 0

    def mend(match: re.Match[str]) -> str:
        nonlocal depth, position
        # Track the depth of brackets, because a semicolon stands for a comma only inside them.
        between = match.string[position : match.start()]
        depth += sum(map(between.count, "[{")) - sum(map(between.count, "]}"))
        position = match.end()
        if match["keep"]:
            return match[0]
        changes[next(name for kind, name in _NAMES.items() if match[kind])] = None
        if match["semicolon"]:
            return "," if depth else "" if match["last"] is not None else ";"
        if match["remark"] or match["trailing"]:
            return ""
        if match["quotes"]:
            return f'"{match["quoted"]}"'
        return f"{match['whole']}." if match["comma"] else match[0].lower()

    if title := _TITLE.match(text):
        changes[f"the title {title['title'].strip()[:60]!r} skipped"] = None
        text = text[: title.start("title")] + text[title.end("title") :]
    return _TYPOS.sub(mend, text), list(changes)
