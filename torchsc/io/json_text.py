"""JSON with a limit on nesting, and the checks that the JSON formats share."""

import json
import math
from typing import Any

import numpy as np

from torchsc.io.errors import MAX_JSON_DEPTH, FormatError, at_line, ignore_weights, show

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def _depth(text: str) -> int:
    plain = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    marks = np.frombuffer(plain, dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    return int(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1).cumsum().max(initial=0))


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs) and (lost := [key for key, value in pairs if result[key] != value]):
        raise FormatError(f"the key {show(lost[0])} occurs twice in one object, with different values.")
    return result


def parse(text: str) -> Any:
    if len(text) > MAX_JSON_DEPTH and _depth(text) > MAX_JSON_DEPTH:
        raise FormatError(f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels.")
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise at_line(error.lineno, f"invalid JSON at column {error.colno}: {error.msg}.") from None


def expect(value: Any, kind: type, place: str) -> Any:
    if not isinstance(value, kind):
        raise FormatError(f"{place} must be {'an object' if kind is dict else 'an array'}, not {show(value)}.")
    return value


def identifier(value: Any, place: str) -> int | str:
    if type(value) in (int, str):
        return value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    raise FormatError(f"{place} must be a string or an integer, not {show(value)}.")


def positive_weight(value: Any, place: str) -> float:
    if type(value) not in (int, float) or not 0 < value < math.nextafter(math.inf, 0):
        raise FormatError(f"{place} must be positive and finite, not {show(value)}. {ignore_weights()}")
    return float(value)
