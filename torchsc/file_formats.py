"""The table of file formats, from which detection, `--help` and the docs are made. It does not import torch."""

import dataclasses

TABLE_OPTIONS = ("header", "columns", "delimiter", "decimal", "comments", "labels", "skip_rows")
_ROWS = ("max_size", "count_rows", "lift")
_POINTS = ("lift", "threshold", "metric")
_NUMBER = r"[-+]?[.\d][-+.\deE]*"
_MESH = (*_ROWS, *_POINTS)


@dataclasses.dataclass(frozen=True)
class Format:
    """A format that is read by `read_NAME`, or else `read`, in `torchsc.io.formats.MODULE`."""

    name: str
    module: str
    title: str
    notes: str
    endings: tuple[str, ...] = ()
    signature: str = ""
    """A pattern for the start of the content. Without a match, an ending counts only if the content is no even table."""
    probes: bool = False
    """Whether the module has `claims_NAME` or `claims`, which tells it by more than a pattern."""
    options: tuple[str, ...] = _ROWS
    """The options of `load` that apply, beyond those that always do."""


FORMATS = (
    Format("benson", "benson", "Benson", "a folder, or either of `NAME-nverts.txt` and `NAME-simplices.txt`", probes=True),
    Format("tu", "networks", "TU Dortmund", "a folder with `NAME_A.txt` and `NAME_graph_indicator.txt`; gives a `Batch`", probes=True),
    Format("hyperedges", "benson", "hyperedge folder", "a folder with `hyperedges-NAME.txt`; `node-labels-NAME.txt` gives the isolated nodes", probes=True),
    Format("npz", "npz", "native", "keeps everything, batches and implicit complexes too", (".npz",), r"PK\x03\x04", options=()),
    Format("npy", "matrices", "NumPy array", "points, distances, or integer rows of nodes", (".npy",), r"\x93NUMPY", options=_MESH),
    Format("mtx", "matrix_market", "Matrix Market", "an adjacency matrix, whose values are weights; with `group_by=`, an incidence matrix", (".mtx", ".mm"), r"(?i)\s*%%?MatrixMarket", options=(*_MESH, "group_by")),
    Format("graphml", "networkx", "GraphML", "entities and nested graphs are refused; several graphs give a `Batch`", (".graphml",), r"(?s)\s*(?=<).*?<(?:\w+:)?graphml[\s>]", options=(*_ROWS, "weight")),
    Format("gml", "networkx", "GML", "node ids are the labels if those are distinct", (".gml",), r'(?:\s*(?:#.*\n|(?:Creator|Version|comment)\s+(?:"[^"]*"|\S+)))*+\s*graph\s*\[', options=(*_ROWS, "weight")),
    Format("pajek", "pajek", "Pajek", "edges, arcs, their lists and matrices; node ids as for GML", (".net", ".paj"), r"(?i)(?:\s*(?:%|\*network).*\n)*+\s*\*vertices\s"),
    Format("ply", "meshes", "PLY", "binary, or with the `mesh` extra text", (".ply",), r"ply\s+(?:format|comment)\s", options=_MESH),
    Format("off", "meshes", "OFF", "needs the `mesh` extra", (".off",), r"(?:\s*#.*\n)*+\s*(?:ST)?C?N?4?n?OFF(?: +BINARY|\s*(?:#.*\s+)*\d+\s+\d+)", options=_MESH),
    Format("stl", "meshes", "STL", "text or binary; equal vertices are one node; needs the `mesh` extra", (".stl",), r"(?i)\s*solid\b.*\s+(?:facet\s|endsolid)", probes=True, options=_MESH),
    Format("obj", "meshes", "OBJ", "needs the `mesh` extra", (".obj",), rf"(?:\s*(?:#|(?:mtllib|usemtl|[ogs]|v[nt])\s).*\n)*+\s*v(?:[ \t]+{_NUMBER}){{3}}", options=_MESH),
    Format("konect", "networks", "KONECT", "times are ignored; a bipartite file needs `group_by=`", (), r"%\s*(?:sym|asym|bip)\s+\w+", options=(*_ROWS, "group_by")),
    Format("edgelist", "networkx", "NetworkX's edge list", "two nodes and a dict of attributes on each line", (), r"""(?:\s*#.*\n)*+\s*[^\s{}\[(,]+[ \t,;]+[^\s{},]+[ \t,;]+\{(?:\}|['"][^'"]*['"]:)""", options=(*_ROWS, "weight")),
    Format("json", "json_rows", "JSON rows", "a list of lists, a list on each line, or MANTRA, whose entries give a `Batch`", (".jsonl", ".ndjson"), probes=True),
    Format("xgi", "json_rows", "XGI's JSON", "ids become integers if they all spell one", probes=True),
    Format("hif", "hif", "HIF", "see below", (".json", ".hif"), r'\s*\{\s*(?:"[^"]*"\s*:|\})'),
    Format("python", "python_rows", "Python's rows", "a set, tuple or list on each line, also under the headings `nodes` and `edges`; nothing is evaluated", probes=True),
    Format("hgf", "hgf", "HGF", "nodes that no hyperedge mentions are kept; the values are ignored", (".hgf",), r'(?:\s*(?:#.*\n|"""(?s:.*?)"""))*+\s*\d+[ \t]+\d+\s*(?:#.*\s*)*[\r\n]\s*\d+='),
    Format("metis", "metis", "METIS", "edge weights are read, node weights are not", (".graph", ".metis"), probes=True),
    Format("hmetis", "metis", "hMETIS", "hyperedge weights are read, node weights are not", (".hgr", ".hmetis"), probes=True),
    Format("distances", "matrices", "distance matrix", "full or triangular; needs `lift=\"rips\"`, and `metric=\"precomputed\"` under any other ending", (".lower_distance_matrix", ".upper_distance_matrix", ".distance_matrix"), probes=True, options=(*_POINTS, *TABLE_OPTIONS)),
    Format("adjacency", "matrices", "adjacency matrix", "a square table, only if `format=` names it", options=(*_ROWS, *TABLE_OPTIONS)),
    Format("text", "delimited", "delimited text", "a simplex, edge or point on each line; SNAP's edge lists too", (".csv", ".tsv", ".txt"), options=(*_MESH, *TABLE_OPTIONS, "weight", "group_by")),
)  # fmt: skip
"""In the order in which they are tried."""

ALIASES = {"txt": "text", "csv": "text", "tsv": "text", "snap": "text"}
BY_NAME = {format.name: format for format in FORMATS}
WRITTEN = {
    "text": "node_0",
    "hif": r'\{"network-type": "asc", "metadata": \{"torchsc',
    "npz": r"(?s)PK\x03\x04.{26}header\.npy",
}
"""How the files of `save` start. They may have any name, and any text in their ids."""
WRITABLE = ("npz", "hif", "text", "txt", "csv", "tsv")

REFUSED = {
    "a bzip2 archive": r"BZh\d1AY",
    "an xz archive": r"\xfd7zXZ\x00",
    "a Zstandard archive": r"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": r"7z\xbc\xaf",
    "a RAR archive": r"Rar!\x1a",
    "a tar archive": r"(?s).{257}ustar[\x00 ]",
    "an Excel workbook": r"\xd0\xcf\x11\xe0|(?s:PK\x03\x04.*?(?:\[Content_Types\]|xl/work|docProps/))",
    "a file of torch.save": r"(?s)PK\x03\x04.{26}[^/]*/data\.pkl",
    "a pickle": r"\x80[\x02-\x05]",
    "Parquet": r"PAR1\x15",
    "Arrow": r"ARROW1\x00",
    "HDF5": r"\x89HDF",
    "a MATLAB file": r"MATLAB \d\.\d MAT",
    "an R data file": r"RD[XA][23]\n|X\n\x00\x00\x00",
    "an SQLite database": r"SQLite format 3\x00",
    "PDF": r"%PDF-",
    "a picture": r"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "glTF": r"glTF[\x01\x02]",
    "GEXF": r"(?s)\s*(?=<).*?<gexf[\s>]",
    "Graphviz DOT": r'(?:\s*(?://.*\n|/\*(?s:.*?)\*/))*+\s*(?:strict\s+)?(?:di)?graph(?:\s+(?:"[^"]*"|\w+))?\s*\{',
    "DIMACS": r"(?:\s*c(?:[ \t].*|\r?)\n)*+\s*p[ \t]+(?:edges?|col|sp|max|min|cnf|tw)[ \t]+\d+[ \t]+\d+",
    "LEDA": r"(?:\s*#.*\n)*+\s*LEDA\.GRAPH",
    "UCINET DL": r"(?i)\s*dl[\s,]+(?:n|nr)\s*=",
    "GDF": r"nodedef>",
    "Tulip": r"\(tlp ",
    "graph6": r">>(?:graph|sparse|digraph)6<<",
    "VTK": r"# vtk DataFile|(?s:\s*(?=<).*?<VTKFile)",
    "Gmsh": r"\$MeshFormat",
    "Medit": r"(?:\s*#.*\n)*+\s*MeshVersionFormatted",
    "a PCD point cloud": r"# \.PCD",
    "ARFF": r"(?i)(?:\s*%.*\n)*+\s*@relation\s",
    "a Git LFS pointer": r"version https://git-lfs",
    "NetworkX's node-link JSON": r'(?s)\s*\{(?=\s*"(?:directed|multigraph|graph)"\s*:|\s*"nodes"\s*:\s*\[\s*\{\s*"(?:id|name)")',
    "XML or HTML": r"(?is)\s*<(?:\?xml|!doctype|!--|[a-z][\w:-]*(?:\s+[\w:-]+=|\s*/?>).*?(?:</|/>))",
    "a Markdown table": r"(?s:.*?)\|.*\n[ \t]*\|?[ \t]*:?-{3,}:?[ \t]*\|",
    "program code or markup": r"(?m)(?s:.*?)^(?:#include *<|\\begin\{|[\w.]+ *= *[\w.]*[\[({]|def \w+\(|\w+:\r?\n *- )",
    "TNTP": r"\s*<NUMBER OF (?:ZONES|NODES)>",
    "an adjacency list (adjlist)": r"#.*\n# GMT \w{3} \w{3} ",
}  # fmt: skip
"""Formats that are known but not read, each with a pattern for the start of its content."""
LIKE_ROWS = {
    "an adjacency list (adjlist)": ".adjlist .adj .multiline_adjlist", "SIF": ".sif", "LGL": ".lgl", "TNTP": ".tntp",
    "Trivial Graph Format": ".tgf", "graph6": ".g6 .s6 .d6", "DIMACS": ".dimacs .gr .col .clq", "UCINET DL": ".dl",
    "a mesh of Triangle or TetGen": ".ele .node .poly .smesh", "Medit": ".mesh", "Gmsh": ".msh", "Netdraw's VNA": ".vna",
}  # fmt: skip
"""Formats that are not read, by their endings. Their files can look like rows of simplices, and mean something else."""
UNLIKE_ROWS = {
    "Rutherford-Boeing": ".rb .rua .rsa .hb", "YAML": ".yaml .yml", "markup": ".tex .md .rst .xml .html",
    "program code": ".py .ipynb .r .m .jl .c .cpp .h .java .js .sh .sql",
}  # fmt: skip
"""More of them. A table under one of these endings is only misnamed."""
