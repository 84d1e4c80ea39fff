"""What the name of a column says about its content."""

import re
from collections.abc import Sequence

_NODE_WORDS = (
    "node|vertex|vertices|source|target|src|dst|dest|destination|from|to|head|tail|start|end|member|simplex|simplices"
    "|hyperedge|edge|first|second|third|fourth|col|column|field|sender|receiver|recipient"
)
_NODE = re.compile(rf"(?:(?:{_NODE_WORDS})s?)+(?:id|name|label)?(?:[0-9]+|[a-z])?|[a-z][0-9]+|id[0-9]+")
_WEIGHT = re.compile(r"(?:edge|simplex|triangle)?(?:weights?|wt|wgt)|gewicht|poids|peso")
OTHER = re.compile(
    r"|unnamed[0-9]+|(?:row|edge|simplex|hyperedge|triangle)?(?:id|index|idx)|row|no|nr|time|timestamp|date|year|label|name|type"
    r"|class|category|notes?|comments?|remarks?|count|value|score|strength|freq|frequency|amount|cost|distance|length|rating"
    r"|size|dim|dimension|.*weight.*"
)
HINDRANCE = re.compile(r"resist|ohm|imped|length|dist|cost|price|km|miles|duration|delay|latency")
REMARKS = re.compile(r"notes?|comments?|remarks?")
_AMOUNT = re.compile(r"n|flows?|trips?|counts?|values?|amounts?|volumes?|weights?")
_END_WORDS = (
    "origin|orig|source|src|from|sender|exporter|start|departure|pickup|von|o",
    "destination|dest|target|dst|to|receiver|recipient|importer|end|arrival|dropoff|nach|d",
)
_PLACE_WORDS = "zone|taz|id|code|name|node|station|stop|city|county|country|region|state|airport|location|area"
_ENDS = [re.compile(rf"(?:{_PLACE_WORDS})*(?:{words})s?(?:{_PLACE_WORDS})*") for words in _END_WORDS]
ORIGIN, DESTINATION = 0, 1
ENDS_OF_AN_EDGE = (["source", "target"], ["src", "dst"], ["from", "to"], ["source", "destination"])


def key_of(name: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[][^()\[\]]*[)\]]", "", name.lower()))


def _words(name: str) -> list[str]:
    """Return the words of a name in lower case. A capital within it starts a new one."""
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_weight(name: str) -> bool:
    return bool(_WEIGHT.fullmatch(key_of(name)))


def is_node_name(name: str) -> bool:
    return bool(_NODE.fullmatch(key_of(name)) and not OTHER.fullmatch(key_of(name)))


def kind_of_column(name: str) -> str:
    """What is left of a column's name without what tells the two ends of an edge apart."""
    words = _words(name)
    return "".join(word for word in words if len(word) > 1 and word != "id" and not is_node_name(word))


def is_amount(name: str) -> bool:
    return bool(_AMOUNT.fullmatch(key_of(name)))


def end_named(name: str) -> int | None:
    """`ORIGIN` or `DESTINATION` if the first or the last word of a name says so, in any letter case."""
    words = _words(name)
    for word in ("".join(words), *words[:1], *words[-1:]):
        for end, pattern in enumerate(_ENDS):
            if pattern.fullmatch(word):
                return end
    return None


def names_both_ends(row: Sequence[str]) -> bool:
    return {ORIGIN, DESTINATION} <= set(map(end_named, row))


def stem(cell: str) -> str:
    return cell.rstrip("0123456789")
