"""Writers of matrices in other programs' layouts. Each gives the bytes of a file."""

import gzip
import io
import struct

import h5py
import numpy as np
import scipy.io
from scipy import sparse


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def lines(*parts):
    return "".join(f"{line}\n" for line in parts).encode()


def entries(matrix):
    """Row, column and value, column by column, counted from 1."""
    return [(i + 1, j + 1, matrix[i, j]) for j, i in zip(*np.nonzero(matrix.T), strict=True)]


def labels_for(matrix):
    return [(11 + row // 2, 1 + row % 2) for row in range(len(matrix))]


def coordinates(matrix):
    return lines(*(f"{i} {j} {value: .15e}" for i, j, value in entries(matrix)))


def abaqus(matrix, labels=None):
    labels = [None, *(labels or labels_for(matrix))]
    line = "{},{}, {},{}, {: .15e}".format
    return lines(*(line(*labels[i], *labels[j], value) for i, j, value in entries(matrix)))


def substructure(**matrices):
    """Two directions at node 11, and one at node 12."""
    parts = ["*USER ELEMENT, NODES=         2, LINEAR", "** ELEMENT NODES", "**  11,  12"]
    parts += ["         1,         2", "         2,         1"]
    for name, matrix in matrices.items():
        parts.append(f"*MATRIX,TYPE={name}")
        parts += [
            ",".join(f"{v: .13E}" for v in row[: i + 1]) + "," for i, row in enumerate(matrix)
        ]
    return lines(*parts)


def harwell_boeing(matrix, kind="RSA", per_line=1, integer=14, real=(25, 15), rhs=False):
    """By default as Ansys writes it, with one number in a line."""

    def block(words):
        return ["".join(words[k : k + per_line]) for k in range(0, len(words), per_line)]

    columns, (width, digits) = sparse.csc_array(matrix), real
    blocks = [block([f"{n + 1:{integer}}" for n in v]) for v in (columns.indptr, columns.indices)]
    for values in (columns.data, np.ones(len(matrix) * rhs)):
        blocks.append(block([f"{v:{width}.{digits}E}".replace("E", "D") for v in values]))
    whole, number = f"({per_line}I{integer})", f"({per_line}d{width}.{digits})"
    return lines(
        "Stiffness matrix".ljust(80),
        "".join(f"{n:14}" for n in (sum(map(len, blocks)), *map(len, blocks))),
        kind.ljust(14) + "".join(f"{n:14}" for n in (*matrix.shape, columns.nnz, 0)),
        f"{whole:16}{whole:16}{number:20}{number:20}",
        *[f"{'F':14}{1:14}{len(matrix):14}"] * rhs,
        *(line for part in blocks for line in part),
    )


def punch(name, matrix, form=6, labels=None, style="large"):
    labels = [None, *(labels or labels_for(matrix))]
    parts, column = [f"$ {name}", f"DMIG    {name:8}{0:8}{form:8}{2:8}{0:8}"], None
    for i, j, value in entries(matrix):
        (node, direction), (gj, cj) = labels[i], labels[j]
        if style == "large":
            parts += [f"DMIG*   {name:16}{gj:16}{cj:16}"] * bool(j != column)
            parts.append(f"*       {node:16}{direction:16}" + f"{value:16.9E}".replace("E", "D"))
        else:
            cells = ["DMIG", name, gj, cj, "", node, direction, f"{value / 100:.1f}+2"]
            parts.append(("," * (style == "free")).join(f"{cell:<8}" for cell in cells))
        column = j
    return lines(*parts)


def _op4_columns(matrix, layout):
    """Each column's first row, and its strings as (header, values), with doubles of two words."""
    for j, column in enumerate(matrix.T, start=1):
        if not len(rows := np.flatnonzero(column)):
            continue
        if layout == "dense":
            yield j, rows[0] + 1, [((), column[rows[0] : rows[-1] + 1])]
            continue
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        heads = [(2 * len(run) + 1, run[0] + 1) for run in runs]
        heads = heads if layout == "big" else [(65536 * length + row,) for length, row in heads]
        yield j, 0, [(head, column[run]) for head, run in zip(heads, runs, strict=True)]


def op4(name, matrix, layout="dense", form=6, order=None):
    """As text, or with a byte order as binary."""
    rows, columns = matrix.shape
    header = (columns, -rows if layout == "big" else rows, form, 2)
    records = [*_op4_columns(matrix, layout), (columns + 1, 1, [((), [1.0])])]
    text = ["".join(f"{n:8}" for n in header) + f"{name:8}1P,3E23.16"]
    binary = [struct.pack(f"{order or '<'}4i8s", *header, name.ljust(8).encode())]
    for j, row, strings in records:
        words = sum(len(head) + 2 * len(values) for head, values in strings)
        text.append(f"{j:8}{row:8}{words // 2 if row else words:8}")
        binary.append(struct.pack(f"{order or '<'}3i", j, row, words))
        for head, values in strings:
            text += ["".join(f"{n:8}" for n in head)] * bool(head)
            text += [
                "".join(f"{v:23.16E}" for v in values[k : k + 3]) for k in range(0, len(values), 3)
            ]
            binary[-1] += struct.pack(f"{order or '<'}{len(head)}i{len(values)}d", *head, *values)
    if order is None:
        return lines(*text)
    marks = [struct.pack(f"{order}i", len(record)) for record in binary]
    return b"".join(mark + record + mark for mark, record in zip(marks, binary, strict=True))


def matlab(variables, **options):
    data = written(scipy.io.savemat, variables, **options)
    # The header's text holds the time of day.
    return data if options.get("format") == "4" else b"MATLAB 5.0 MAT-file".ljust(116) + data[116:]


def matlab_object(name):
    """An object such as `ss` begins with flags and three texts, and has no shape."""
    body = struct.pack("<4I", 6, 8, 17, 0)
    for text in (name.encode(), b"MCOS", b"ss"):
        body += struct.pack("<2I", 1, len(text)) + text.ljust(8, b"\0")
    return struct.pack("<2I", 14, len(body)) + body


def matlab_73(variables, edit=None):
    def add(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, member in value.items():
                add(node, field, member)
        elif sparse.issparse(value):
            node, value = group.create_group(name), value.tocsc()
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node.update(
                data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
            )
        else:
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            node = group.create_dataset(name, data=value, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            add(root, name, value)
        if edit:
            edit(root)
    return (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + file.getvalue()[512:]


def octave(name, value):
    head = f"# name: {name}"
    if isinstance(value, dict):
        members = b"".join(octave(*member) for member in value.items())
        kind = "# type: scalar struct\n# ndims: 2\n 1 1"
        return lines(head, kind, f"# length: {len(value)}") + members
    if isinstance(value, str):
        return lines(head, "# type: string", "# elements: 1", f"# length: {len(value)}", value, "")
    shape = "# rows: {}\n# columns: {}".format(*value.shape)
    if sparse.issparse(value):
        kind = f"# type: sparse matrix\n# nnz: {value.nnz}"
        return lines(head, kind, shape) + coordinates(value.toarray())
    if value.ndim == 2 and np.array_equal(value, np.diag(np.diag(value))):
        return lines(head, "# type: diagonal matrix", shape, *np.diag(value), "")
    return lines(head, "# type: matrix", shape) + written(np.savetxt, value)


def every_format(matrix):
    """Files that all hold this matrix, by what follows the file's name in a model."""
    is_symmetric = bool(np.array_equal(matrix, matrix.T))
    lower, upper = (np.tril(matrix), np.triu(matrix)) if is_symmetric else (matrix, matrix)
    kind, form = ("RSA", 6) if is_symmetric else ("RUA", 1)
    csc, other = sparse.csc_array(matrix), np.eye(2)
    market = written(scipy.io.mmwrite, sparse.coo_array(matrix))
    nested = {"Problem": {"name": "beam", "inner": {"b": other}, "A": csc}, "other": other}
    csv = written(np.savetxt, matrix, fmt="%g", delimiter=",")
    numbered = "".join(f"{k}," + row + "\n" for k, row in enumerate(csv.decode().split()))
    header = ",".join(map(str, range(len(matrix))))
    files = {
        "market": market,
        "market array": written(scipy.io.mmwrite, matrix),
        "market general": written(scipy.io.mmwrite, csc, symmetry="general"),
        "market utf-16": market.decode().replace("\n", "\r\n").encode("utf-16"),
        "market mac": market.replace(b"\n", b"\r"),
        "gzip": gzip.compress(market, mtime=0),
        "gzip binary": gzip.compress(op4("K", matrix, form=form, order="<"), mtime=0),
        "abaqus coordinate": coordinates(matrix),
        "abaqus input": abaqus(lower),
        "abaqus keyword": b"** a comment\n*MATRIX INPUT, NAME=K\n" + abaqus(matrix),
        "calculix": coordinates(upper),
        "ansys": harwell_boeing(lower, kind, rhs=True),
        "ansys with both triangles": harwell_boeing(matrix, kind),
        "touching fields": harwell_boeing(lower, kind, per_line=4, integer=1, real=(12, 5)),
        "op4:KAA": op4("MAA", other) + op4("KAA", matrix, form=form),
        "op4 triangle": op4("KAA", lower, "sparse", form),
        "punch:kaax": punch("MAAX", other) + punch("KAAX", upper, form),
        "punch small": punch("K", lower, form, style="small"),
        "punch free": punch("K", lower, form, style="free"),
        "csv": csv,
        "csv header": b"a,b,c\r\n" + csv.replace(b"\n", b"\r\n"),
        "csv with names": lines(",a,b,c", *(f"u{row}" for row in numbered.split())),
        "csv german": written(np.savetxt, matrix, fmt="%.1f", delimiter=";").replace(b".", b","),
        "pandas": f",{header}\n{numbered}".encode(),
        "pandas without index": f"{header}\n".encode() + csv,
        "matlab -ascii": written(np.savetxt, matrix, fmt="%15.7e"),
        "npy": written(np.save, matrix),
        "npz:K": written(np.savez_compressed, K=matrix, M=other),
        "matlab": matlab({"any": matrix, "note": "a text"}),
        "matlab 4": matlab({"K": csc}, format="4"),
        "matlab 7:K": matlab({"M": other, "K": csc}, do_compression=True),
        "matlab struct:Problem.A": matlab(nested, do_compression=True),
        "matlab object": matlab({"K": matrix}) + matlab_object("plant"),
        "matlab 7.3": matlab_73({"K": matrix}),
        "matlab 7.3 struct:Problem.A": matlab_73({"Problem": {"A": csc, "b": other}}),
        "octave": b"# Created by Octave\n" + octave("K", matrix),
        "octave struct:Problem.A": b"".join(octave(*pair) for pair in nested.items()),
    }
    for layout in ("csr", "csc", "coo", "dia"):
        files[f"scipy {layout}"] = written(sparse.save_npz, csc.asformat(layout))
    for layout, order in [(lay, o) for lay in ("dense", "sparse", "big") for o in (None, "<", ">")]:
        name = {None: "text", "<": "little", ">": "big-endian"}[order]
        files[f"op4 {layout} {name}"] = op4("KAA", matrix, layout, form, order)
    if is_symmetric:
        files["substructure:stiffness"] = substructure(STIFFNESS=matrix, MASS=np.eye(3))
    return files
