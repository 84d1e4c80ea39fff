"""The rows of a directed table that are sums of its other rows. They are told by their labels, and by adding up."""

import collections
import math
import re

from torchsc.io.errors import show, warn
from torchsc.io.options import Options
from torchsc.io.table.layout import Layout, check_footer
from torchsc.spelling import option

SLACK = 0.02
"""Published totals miss the sums by up to this share, through rounding and withheld cells."""
LEAST_TERMS = 2
"""A total sums at least this many rows. One more is needed where no label says that it is a total."""
_SURE = re.compile(r"(?i)(?:.*[\W_])?(?:grand)?total[es]?(?:[\W_].*)?")
_POSSIBLE = re.compile(r"(?i)|all(?: .*)?|(?:(?:row|col|column)[\W_]?)?sums?|summe|(?:ins)?gesamt")
"""These are the names of places too. A blank label is among them."""

Flow = tuple[str, str, float]
"""The cells of the origin and the destination, and the first value, with 0 for a blank."""


def may_be_a_total(label: str) -> bool:
    return bool(_SURE.fullmatch(label) or _POSSIBLE.fullmatch(label))


def _adds_up(flows: list[Flow], end: int, label: str, suspects: list[set[str]], least_terms: int) -> bool:
    """Whether the flows with a label at one end are the sums of those with no suspect there."""
    sums: dict[str, float] = collections.defaultdict(float)
    stated: dict[str, float] = collections.defaultdict(float)
    terms = set()
    for *ends, value in flows:
        own, other = str(ends[end]), str(ends[1 - end])
        if own == label:
            stated[other] += value
        elif own not in suspects[end] and other not in suspects[1 - end]:
            sums[other] += value
            terms.add(own)
    pairs = [(value, sums[other]) for other, value in stated.items() if other not in suspects[1 - end]]
    pairs = pairs or [(value, math.fsum(sums.values())) for value in stated.values()]  # Only a grand total.
    size = sum(abs(value) for value, _ in pairs)
    return len(terms) >= least_terms and size > 0 and sum(abs(value - total) for value, total in pairs) <= SLACK * size


def without_totals(layout: Layout, numbers: dict[str, float], options: Options, *, is_matrix: bool) -> Layout:
    """`numbers` has the value of each cell that is not blank."""
    labels = [list(dict.fromkeys(row[end] for row in layout.rows)) for end in (0, 1)]
    suspects = [set(filter(may_be_a_total, own)) for own in labels]
    least_terms = LEAST_TERMS
    if is_matrix and not any(suspects):  # Such as "World", in the last row and the last column.
        suspects = [set(own[-1:]) for own in labels]
        least_terms += 1
    if not any(suspects):
        return layout
    flows = [(origin, destination, numbers.get(value, 0.0)) for origin, destination, value, *_ in layout.rows]
    totals = [
        {label for label in suspects[end] if _adds_up(flows, end, label, suspects, least_terms)} for end in (0, 1)
    ]
    doubtful = [set(filter(_SURE.fullmatch, suspects[end] - totals[end])) for end in (0, 1)]
    if is_matrix and any(doubtful):
        totals = [totals[end] | doubtful[end] for end in (0, 1)]
        warn(options.path, f"{show(min(set.union(*doubtful)))} is not the sum of the other cells. It was left out.")
    kept = [i for i, row in enumerate(layout.rows) if row[0] not in totals[0] and row[1] not in totals[1]]
    layout = Layout([layout.rows[i] for i in kept], [layout.lines[i] for i in kept], None, None, layout.header)
    if not is_matrix and layout.rows:
        check_footer(layout)
        left = [cell for row in layout.rows for cell in row[:2] if cell in doubtful[0] or cell in doubtful[1]]
        if left:
            doubt = f"{show(left[0])} is not the sum of the other rows, so it was read as a node."
            warn(options.path, f"{doubt} If it is one, pass {option('labels', 'mixed')}.")
    return layout
