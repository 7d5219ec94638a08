import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import msel
from msel.io import load, load_design
from msel.io._mat import read_mat
from msel.io._source import open_source

RNG = np.random.default_rng(1)
A = RNG.standard_normal((30, 6))
Y = A[:, 2] - A[:, 3] + 0.1 * RNG.standard_normal(30)
NAMES = ["a", "bb", "größe", "d", "e", "f f"]
CLASSES = {"f8": "double", "f4": "single", "c16": "double", "c8": "single", "b1": "logical"}


def stored(array):
    """Numbers as version 7.3 holds them."""
    if array.dtype.kind == "c":
        return np.rec.fromarrays([array.real, array.imag], names="real,imag")
    return array.astype("u1") if array.dtype == bool else array


def put(group, key, value):
    if isinstance(value, dict):
        node, kind = group.create_group(key), "struct"
    elif scipy.sparse.issparse(value):
        node, kind = group.create_group(key), CLASSES[value.dtype.str[1:]]
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype("u8")
        if value.nnz:
            node["data"], node["ir"] = stored(value.data), value.indices.astype("u8")
    elif (value := np.atleast_2d(value)).size == 0:
        node = group.create_dataset(key, data=np.zeros(2, "u8"))
        kind = "canonical empty" if group.name == "/#refs#" else "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    elif value.dtype == object:
        refs = group.require_group("#refs#")
        cells = [put(refs, f"{key}{i}", item).ref for i, item in enumerate(value.flat)]
        data = np.array(cells, dtype=h5py.ref_dtype).reshape(value.shape).T
        node, kind = group.create_dataset(key, data=data), "cell"
    elif value.dtype.kind == "U":
        rows = [[ord(c) for c in text.ljust(value.itemsize // 4)] for text in value.flat]
        node, kind = group.create_dataset(key, data=np.array(rows, "u2").T), "char"
    else:
        node, kind = group.create_dataset(key, data=stored(value).T), CLASSES[value.dtype.str[1:]]
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as root:
        for key, value in variables.items():
            put(root, key, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=["6", "7", "7.3"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / "data.mat"
        if request.param == "7.3":
            save_73(path, variables)
        else:
            scipy.io.savemat(path, variables, do_compression=request.param == "7")
        return path

    return save


def test_the_main_job_with_matlab_habits(saved):
    data = load(saved(A=A, y=Y[None], block_size=2.0, support=[2.0], other={"field": 1.0}))
    assert (data.block_size, data.support, data.Y.shape) == (2, (1,), (30,))
    assert list(msel.score_path(msel.generate_path(data.problem()), "oracle").blocks) == [1]


@pytest.mark.parametrize("design", [A, A.astype("f4"), A > 0, A + 2j * A, (1j * A).astype("c8")])
def test_dense_and_sparse_values(saved, design):
    assert_array_equal(load(saved(A=design, Y=Y)).A, design, strict=True)
    data = load(saved(A=scipy.sparse.csc_array(design), Y=scipy.sparse.csc_array(1j * Y[:, None])))
    assert_array_equal(data.A.toarray(), design)
    assert_array_equal(data.Y, 1j * Y)


def test_an_all_zero_sparse_design(saved):
    data = load(saved(A=scipy.sparse.csc_array((30, 6)), Y=Y))
    assert (data.A.shape, data.A.nnz) == ((30, 6), 0)


@pytest.mark.parametrize("dtype", [object, str], ids=["cell array", "padded char matrix"])
def test_names_and_groups(saved, dtype):
    data = load(saved(A=A, Y=Y, names=np.array(NAMES, dtype), groups=[2.0, 1, 2, 1, 7, 7]))
    assert data.names == tuple(NAMES)
    assert [str(label) for label in data.groups] == list("212177")


def test_empty_and_logical_variables(saved):
    data = load(saved(A=A, Y=Y, support=np.zeros((0, 0)), weights=np.zeros((0, 0))))
    assert (data.support, data.weights) == ((), None)
    assert load(saved(A=A, Y=Y, support=np.arange(6) == 4)).support == (4,)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "Y": Y, "support": [0.0, 1.0]}, "count from 1"),
        ({"A": {"field": A}, "Y": Y}, "MATLAB struct.*-struct"),
        ({"Phi": A, "Y": Y}, "no key 'A'.*Phi, Y"),
        ({"A": A, "Y": Y, "groups": np.array([np.ones(2), np.ones(4)], object)}, "cell array of"),
    ],
)
def test_bad_contents_are_named(saved, variables, message):
    with pytest.raises(msel.MselError, match=message):
        load(saved(**variables))


def test_a_truncated_file(saved):
    path = saved(Y=Y, A=A)
    whole = path.read_bytes()
    for size in (10, 100, 140, len(whole) - 200):
        path.write_bytes(whole[:size])
        with pytest.raises(msel.MselError, match="truncated"):
            load(path)


@pytest.mark.parametrize("name", ["groups", "unused"])
def test_a_string_array_is_refused_only_where_it_matters(tmp_path, name):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    texts = [element(1, text.encode()) for text in (name, "MCOS", "string")]
    path = tmp_path / "data.mat"
    scipy.io.savemat(path, {"A": A, "Y": Y})
    path.write_bytes(path.read_bytes() + matrix(17, *texts, handle))
    if name == "unused":
        assert_array_equal(load(path).A, A)
    else:
        with pytest.raises(msel.MselError, match=r"'groups'.*MATLAB string.*cellstr"):
            load(path)


def test_a_header_that_claims_terabytes_is_refused(tmp_path):
    path = tmp_path / "data.mat"
    scipy.io.savemat(path, {"A": A, "Y": Y})
    sides = struct.pack("<ii", *A.shape), struct.pack("<ii", 10**6, 10**6)
    path.write_bytes(path.read_bytes().replace(*sides))
    with pytest.raises(msel.MselError, match="GiB of memory"):
        load(path)
    save_73(path, {"Y": Y})
    with h5py.File(path, "a") as root:
        root.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(msel.MselError, match="GiB of memory"):
        load(path)


def test_a_missing_h5py_names_the_extra(tmp_path, monkeypatch):
    save_73(tmp_path / "data.mat", {"A": A, "Y": Y})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(msel.MselError, match=r"msel\[hdf5\]"):
        load(tmp_path / "data.mat")


@pytest.mark.parametrize(
    "name", ["testhdf5_7.4_GLNX86", "testdouble_4.2c_SOL2", "testdouble_6.1_SOL2"]
)
def test_files_written_by_matlab_itself(name):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("this SciPy has no test data")
    with read_mat(open_source(path)) as archive:
        np.testing.assert_allclose(archive.read("testdouble"), [np.arange(9) * np.pi / 4])
    with pytest.raises(msel.MselError, match="keys are testdouble"):
        load_design(path)


@pytest.mark.parametrize("shape", [(1, 6), (6, 1)])
def test_a_sparse_logical_support_is_a_mask(saved, shape):
    mask = scipy.sparse.csc_array(np.isin(np.arange(6), [2, 3]).reshape(shape))
    assert load(saved(A=A, Y=Y, support=mask)).support == (2, 3)


def test_a_cell_that_was_never_set_is_empty_text(saved):
    names = np.array(NAMES, object)
    names[1] = np.zeros((0, 0))
    assert load(saved(A=A, Y=Y, names=names)).names == ("a", "", *NAMES[2:])


def classic_file(order, text, in_cells):
    """A version 6 file by hand, with names in 16-bit characters as MATLAB writes them."""

    def element(kind, content):
        return struct.pack(f"{order}II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, name, shape, content):
        flags = element(6, struct.pack(f"{order}II", kind, 0))
        sides = element(5, struct.pack(f"{order}ii", *shape))
        return element(14, flags + sides + element(1, name.encode()) + content)

    def numbers(name, values):
        return matrix(6, name, values.shape, element(9, values.astype(f"{order}f8").tobytes("F")))

    def chars(name, rows):
        units = np.array([np.frombuffer(row.encode("utf-16-le"), "<u2") for row in rows])
        return matrix(4, name, units.shape, element(4, units.astype(f"{order}u2").tobytes("F")))

    if in_cells:
        names = matrix(1, "names", (1, len(text)), b"".join(chars("", [word]) for word in text))
    else:
        names = chars("names", [word.ljust(5) for word in text])
    head = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49)
    return head + numbers("A", A) + numbers("Y", Y[:, None]) + names


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("in_cells", [False, True])
def test_text_in_16_bits(tmp_path, order, in_cells):
    text = ("größe", "α", "温度", "Łódź", "e", "f f")
    (tmp_path / "data.mat").write_bytes(classic_file(order, text, in_cells))
    assert load(tmp_path / "data.mat").names == text


def test_a_character_that_scipy_cannot_read_is_named_as_the_cause(tmp_path):
    (tmp_path / "data.mat").write_bytes(classic_file("<", "abcde🌧", in_cells=True))
    with pytest.raises(msel.MselError, match=r"'names'.*emoji.*-v7.3"):
        load(tmp_path / "data.mat")


def test_a_file_that_is_held_open(tmp_path):
    save_73(path := tmp_path / "data.mat", {"A": A, "Y": Y})
    script = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as holder:
        holder.stdout.readline()
        assert_array_equal(load(path).A, A)
        holder.communicate(b"\n")
    with h5py.File(path, "a"):
        assert_array_equal(load(path).A, A)
