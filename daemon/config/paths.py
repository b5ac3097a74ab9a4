"""Paths into a JSON payload, such as ENERGY.Power[0] or ["1-0:1.8.0"].value."""

import functools
import re

Steps = tuple[str | int, ...]

_STEP = re.compile(
    r"""\.?\[(?:(?P<index>-?[0-9]{1,6})|"(?P<double>[^"]*)"|'(?P<single>[^']*)')\]"""
    r"""|(?:^|\.)(?:"(?P<quoted>[^"]*)"|(?P<key>(?:\\.|[^.\[\]\\])+))"""
)


@functools.lru_cache(maxsize=1024)
def parse_path(path: str) -> Steps:
    """The keys and indexes of a path. Raises ValueError if it is malformed."""
    text = re.sub(r"^\$(?=[.\[])", "", path)  # JSONPath's root
    steps: list[str | int] = []
    position = 0
    while position < len(text) or not steps:
        found = _STEP.match(text, position)
        if not found or not found.lastgroup:
            raise ValueError(f'"{path}" is not a path. Write it like ENERGY.Power[0] or ["a.b"].c')
        step = found[found.lastgroup]
        if found.lastgroup == "index":
            steps.append(int(step))
        else:
            steps.append(re.sub(r"\\(.)", r"\1", step) if found.lastgroup == "key" else step)
        position = found.end()
    return tuple(steps)
