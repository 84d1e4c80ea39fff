"""A table of flows gives the same result however people save it, and what `save` writes comes back."""

import csv
import io
import itertools
import math

import pandas as pd
import pytest
import reference as ref
import torch

import torchsc

ZONES = ["Ara", "New Bel", "Cor", "Dun"]
MATRIX = [[9, 5, 1, 20], [7, 8, 2, 0], [3, 4, 6, 11], [12, None, 13, 10]]


def flows(path, **options):
    """Each direction's value, with `None` for an unknown one."""
    K, x = torchsc.load(path, directed=True, **options)
    ends = [tuple(K.node_labels[node] for node in edge) for edge in K.simplices(1).tolist()]
    pairs = ends + [pair[::-1] for pair in ends]
    return {pair: None if math.isnan(v) else v for pair, v in zip(pairs, x.flatten().tolist(), strict=True)}


def expected(zones=ZONES):
    return {(zones[u], zones[v]): MATRIX[u][v] for u, v in itertools.permutations(range(4), 2)}


def long_rows(zones):
    return [[zones[u], zones[v], MATRIX[u][v]] for u in range(4) for v in range(4)]


def square(zones, corner="", diagonal=None):
    cells = [[diagonal if u == v and diagonal is not None else MATRIX[u][v] for v in range(4)] for u in range(4)]
    return [[corner, *zones], *([zone, *row] for zone, row in zip(zones, cells, strict=True))]


def with_totals(zones, row="Total", column="Total"):
    header, *body = square(zones)
    body = [[*each, sum(filter(None, each[1:]))] for each in body]
    return [[*header, column], *body, [row, *(sum(filter(None, cells)) for cells in list(zip(*body, strict=True))[1:])]]


def mangled(zone):
    """As R names a column."""
    return f"X{zone}" if str(zone)[0].isdigit() else zone.replace(" ", ".")


FORMS = {
    "long": lambda z: [["origin", "destination", "trips"], *long_rows(z)],
    "no header": long_rows,
    "unknown names": lambda z: [["Heimat", "Gast", "Menge"], *long_rows(z)],
    "a year": lambda z: [["origin", "destination", 2023], *long_rows(z)],
    "reversed": lambda z: [["DestinationZone", "OriginZone", "Trips"], *([v, u, x] for u, v, x in long_rows(z))],
    "value first": lambda z: [["n", "zone_from", "zone_to"], *([x, u, v] for u, v, x in long_rows(z))],
    "an index": lambda z: [["", "from", "to", "n"], *([i, *row] for i, row in enumerate(long_rows(z)))],
    "R's row names": lambda z: [["from", "to", "n"], *([i + 1, *row] for i, row in enumerate(long_rows(z)))],
    "remarks": lambda z: [["from", "to", "n", "Notes"], *([*row, "checked"] for row in long_rows(z))],
    "a grand total": lambda z: [["from", "to", "n"], *long_rows(z), ["Total", "", 111]],
    "subtotals": lambda z: [["from", "to", "n"], *long_rows(z), *([r[0], "All", r[-1]] for r in with_totals(z)[1:-1])],
    "matrix": square,
    "a corner": lambda z: square(z, "from\\to", "N/A"),
    "a blank diagonal": lambda z: square(z, "origin", ""),
    "a struck diagonal": lambda z: square(z, "zone", "x"),
    "transposed": lambda z: list(zip(*square(z, "destination"), strict=True)),
    "another order": lambda z: [[row[0], *row[:0:-1]] for row in square(z)],
    "R's matrix": lambda z: [list(map(mangled, z)), *square(z, diagonal="NA")[1:]],
    "totals": with_totals,
    "R's margins": lambda z: with_totals(z, "Sum", "Sum"),
    "two kinds of totals": lambda z: with_totals(z, "Total in", "Total out"),
    "the world": lambda z: with_totals(z, "World", "World"),
    "totals in one margin": lambda z: with_totals(z)[:-1],
    "headings": lambda z: [["", "", "Destination"], *(["Origin" * (i == 1), *row] for i, row in enumerate(square(z)))],
    "labels all round": lambda z: [[*row, row[0]] for row in [*square(z), square(z)[0]]],
    "a note": lambda z: [*square(z), ["Source: a survey"]],
}


def text_of(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


def cased(change):
    return lambda rows: text_of([[change(str(c)) for c in rows[0]], *rows[1:]]).encode()


SAVINGS = {
    "plain": lambda rows: text_of(rows).encode(),
    "semicolons": lambda rows: text_of(rows, ";").encode("utf-8-sig"),
    "tabs": lambda rows: text_of(rows, "\t").encode("utf-16"),
    "quotes": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL).encode(),
    "spaces": lambda rows: text_of(rows, " ", quoting=csv.QUOTE_NONNUMERIC).encode(),
    "empty rows": lambda rows: text_of([[], [""] * 3, *rows[:2], [""] * 3, *rows[2:], []]).encode(),
    "a title": lambda rows: text_of([["Trips from zone to zone, 2021", "", ""], [], *rows]).encode(),
    "upper case": cased(str.upper),
    "lower case": cased(str.lower),
}


@pytest.mark.parametrize(
    "zones", [ZONES, [3, 10, 1, 2], ["01001", "01003", "06037", "36061"]], ids=["words", "ints", "codes"]
)
@pytest.mark.parametrize("form", FORMS)
def test_a_table_of_flows_reads_alike_however_it_is_saved(form, zones, tmp_path):
    for name, saving in SAVINGS.items():
        if form == "no header" and "case" in name:
            continue
        (tmp_path / "flows.csv").write_bytes(saving(FORMS[form](zones)))
        assert flows(tmp_path / "flows.csv") == expected(zones), name


@pytest.mark.parametrize(
    "shape",
    [
        lambda table: table.pivot(index="origin", columns="destination", values="trips"),
        lambda table: table.pivot(index="destination", columns="origin", values="trips"),
        lambda table: table.pivot(index="origin", columns="destination"),
        lambda table: table.pivot_table("trips", "origin", "destination", "mean").reset_index(),
        lambda table: table.dropna().pivot_table("trips", "origin", "destination", "sum", margins=True),
        lambda table: table,
    ],
)
def test_what_pandas_writes_is_read(shape, tmp_path):
    shape(pd.DataFrame(long_rows(ZONES), columns=["origin", "destination", "trips"])).to_csv(tmp_path / "flows.csv")
    assert flows(tmp_path / "flows.csv") == expected()


@pytest.mark.parametrize(
    ("rows", "zones"),
    [(MATRIX, range(4)), ([ZONES, *MATRIX], ZONES), (square(ZONES)[1:], ZONES), ([["A title"], *MATRIX], range(4))],
)
def test_a_matrix_that_lacks_labels_is_read_when_it_is_named(rows, zones, tmp_path):
    (tmp_path / "flows.csv").write_text(text_of(rows))
    assert flows(tmp_path / "flows.csv", format="adjacency") == expected(zones)


@pytest.mark.parametrize("columns", [["home", "HOST", "2021"], ["Home", "Host", 2021], [0, 1, 3]])
def test_a_column_may_be_a_year(columns, tmp_path):
    (tmp_path / "flows.csv").write_text("Home,Host,2020,2021\nAra,Bel,4,5\nBel,Ara,6,7\n")
    assert flows(tmp_path / "flows.csv", columns=columns, header=columns[0] == 0 or None) == {
        ("Ara", "Bel"): 5,
        ("Bel", "Ara"): 7,
    }


@pytest.mark.parametrize(
    ("text", "warning", "pair", "value"),
    [
        ("from,to,n\na,b,300\na,b,\na,b,400\nb,a,\n", "1 pairs have a blank in some", ("a", "b"), 700),
        ("from,to,n\nAra,Bel,5\nara,Cor,2\n", "two nodes", ("ara", "Cor"), 2),
        ("x,y,4\na,b,1\nb,c,2\nc,a,3\n", "may be a header", ("x", "y"), 4),
        ("from,to,n\nShell,Total,5\nBP,Shell,2\n", "read as a node", ("Shell", "Total"), 5),
        (",a,b,Total\na,,1,90\nb,2,,80\n", "It was left out", ("b", "a"), 2),
        (",a,b,Cor\na,,1,2\nb,2,,3\nKor,4,5,\n", "'Kor' and the column 'Cor'", ("Kor", "a"), 4),
        ("To,a,b\na,,1\nb,2,\n", "rows were read as destinations", ("a", "b"), 2),
    ],
)
def test_a_doubt_is_voiced(text, warning, pair, value, tmp_path):
    (tmp_path / "flows.csv").write_text(text)
    with pytest.warns(UserWarning, match=warning):
        assert flows(tmp_path / "flows.csv")[pair] == value


def test_counts_with_blanks_are_not_taken_for_nodes_in_silence(tmp_path):
    (tmp_path / "votes.csv").write_text("2015;2019;Stimmen\nRot;Blau;7000\nRot;Gelb;\nBlau;Rot;1200\nGelb;Rot;300\n")
    with pytest.warns(UserWarning, match="If they are flows, pass directed=True"):
        torchsc.load(tmp_path / "votes.csv")


@pytest.mark.parametrize(
    "ids", [["101.10", "101.1", "7"], ["1E5", "2E0", "A7"], ["+44", "+1", "+33"], ["007", "8", "9"]]
)
def test_an_id_comes_back_as_it_was_typed(ids, tmp_path):
    (tmp_path / "in.csv").write_text(text_of([["from", "to", "n"], [*ids[:2], 1], [*ids[1:], 2]]))
    K, x = torchsc.load(tmp_path / "in.csv", directed=True)
    assert K.node_labels == sorted(ids)
    torchsc.save(K, tmp_path / "flows.csv", edge_x=x)
    torchsc.save(K, tmp_path / "edges.csv")
    assert torchsc.load(tmp_path / "flows.csv", directed=True)[0].node_labels == sorted(ids)
    assert torchsc.load(tmp_path / "edges.csv").node_labels == sorted(ids)
    cells = {cell for row in csv.reader((tmp_path / "flows.csv").read_text().splitlines()[1:]) for cell in row[:2]}
    assert cells == {f"'{each}" if each[0] == "+" else each for each in ids}


@pytest.mark.parametrize("rows", [3, 9000])
def test_telephone_numbers_keep_their_plus(rows, tmp_path):
    (tmp_path / "calls.csv").write_text("from,to,weight\n" + "".join(f"44{n},+44{n + 1},1.5\n" for n in range(rows)))
    assert {"440", "+441", "441"} <= set(torchsc.load(tmp_path / "calls.csv").node_labels)


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_every_digit_loop_and_lone_node_comes_back(dtype, tmp_path):
    K = ref.close([[1, "1", "=2+2"], ["alone"]])
    x = (torch.rand(2, 3, 2, dtype=torch.float64) * (1e15 if dtype.itemsize == 8 else 100)).to(dtype)
    loops = torch.cat([x[0], x.new_zeros(1, 2)])
    x[0, :, 0] = torch.tensor([math.inf, math.nan, 1.234])
    torchsc.save(K, tmp_path / "flows.csv", edge_x=x, loops=loops)
    wide = torch.float64 if dtype.itemsize == 8 else torch.float32
    again, *values = torchsc.load(tmp_path / "flows.csv", directed=True, loops=True, dtype=wide)
    assert again.node_labels == K.node_labels
    torch.testing.assert_close(values, [x.to(wide), loops.to(wide)], rtol=0, atol=0, equal_nan=True)
    with pytest.raises(torchsc.FormatError, match="Pass directed=True"):
        torchsc.load(tmp_path / "flows.csv")


def test_a_complex_without_edges_comes_back(tmp_path):
    for rows in ([], [[5]]):
        torchsc.save(ref.close(rows), tmp_path / "flows.csv", edge_x=torch.zeros(2, 0, 3))
        K, x = torchsc.load(tmp_path / "flows.csv", directed=True)
        assert (K.shape[0], x.shape) == (len(rows), (2, 0, 3))


def test_loops_go_with_directed_features(tmp_path):
    with pytest.raises(ValueError, match="needs directed=True"):
        torchsc.load(tmp_path, loops=True)
    with pytest.raises(ValueError, match=r"\[nodes, channels\], not \[3\]"):
        torchsc.save(ref.complete(3), tmp_path / "flows.csv", edge_x=torch.ones(2, 3, 1), loops=torch.ones(3))
