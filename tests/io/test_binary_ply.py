"""A binary PLY file gives the complex that trimesh finds in the same mesh as text."""

import struct

import pytest
import reference as ref

import torchsc

POINTS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0.5, 2, 0), (2, 2, 0), (3, 0, 0)]
FACES = {
    "triangles": [(0, 1, 2), (0, 2, 3)],
    "quads": [(0, 1, 2, 3), (1, 6, 5, 2)],
    "mixed": [(0, 1, 2, 3), (3, 2, 4)],
    "as long as three quads": [(0, 1, 2, 3), (3, 2, 4), (1, 6, 5, 4, 2)],
}


def header(format, faces):
    return (
        f"ply\nformat {format} 1.0\nelement vertex {len(POINTS)}\n"
        "property float x\nproperty float y\nproperty double z\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nproperty uchar red\nend_header\n"
    ).encode()


def binary(faces, order):
    points = [struct.pack(f"{order}ffd", *point) for point in POINTS]
    polygons = [struct.pack(f"{order}B{len(face)}iB", len(face), *face, 200) for face in faces]
    return b"".join([header(f"binary_{'little' if order == '<' else 'big'}_endian", faces), *points, *polygons])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", FACES)
def test_polygons_of_any_sizes_are_read(name, order, tmp_path):
    rows = [*POINTS, *((len(face), *face, 200) for face in FACES[name])]
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    (tmp_path / "text.ply").write_bytes(header("ascii", FACES[name]) + text.encode())
    (tmp_path / "binary.ply").write_bytes(binary(FACES[name], order))
    for options in ({}, {"lift": "rips", "threshold": 1.2}):
        ref.assert_same(*(torchsc.load(tmp_path / each, **options) for each in ("binary.ply", "text.ply")))


@pytest.mark.parametrize(("end", "extra", "message"), [(-3, b"", "truncated"), (None, b"\3\0\0", "3 bytes follow")])
def test_a_file_of_the_wrong_length_is_refused(end, extra, message, tmp_path):
    (tmp_path / "mesh.ply").write_bytes(binary(FACES["mixed"], "<")[:end] + extra)
    with pytest.raises(torchsc.FormatError, match=message):
        torchsc.load(tmp_path / "mesh.ply")
