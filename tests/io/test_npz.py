import io
import os
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.sparse
from numpy.lib import format as npy
from numpy.testing import assert_array_equal

import msel
from msel._data import limits
from msel.io import load, load_design

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 12))
Y = A[:, [3, 4, 5]].sum(axis=1) + 0.1 * RNG.standard_normal(40)


@pytest.fixture
def saved(tmp_path):
    def save(writer=np.savez, **arrays):
        writer(tmp_path / "data.npz", **arrays)
        return tmp_path / "data.npz"

    return save


def selected(data, **overrides):
    return list(msel.score_path(msel.generate_path(data.problem(**overrides))).blocks)


def sparse_parts(matrix):
    names = ("format", "shape", "data", "indices", "indptr")
    return {f"A_{name}": getattr(matrix, name) for name in names}


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "c16", "i2"])
@pytest.mark.parametrize("order", "CF")
def test_every_layout_reads_back_and_only_uncompressed_is_mapped(saved, writer, dtype, order):
    design = np.array(100 * A, dtype=dtype, order=order)
    data = load(saved(writer, A=design, Y=Y, block_size=3))
    assert_array_equal(data.A, design, strict=True)
    assert isinstance(data.A, np.memmap) == (writer is np.savez)
    assert selected(data) == [1]


def test_an_unaligned_design_is_mapped_without_a_copy(saved):
    path = saved(A=np.ones((1000, 2000)), Y=np.ones(1000))
    tracemalloc.start()
    data = load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not data.A.flags.aligned and not data.A.flags.writeable
    assert peak < data.A.nbytes / 4


def test_other_keys(saved):
    assert_array_equal(load(saved(X=A, y=Y)).A, A)
    assert_array_equal(load(saved(X=np.zeros(12), A=A, Y=Y)).A, A)
    path = saved(Phi=A, u=Y, v=2 * Y[None], w=np.ones(40), junk=np.array([{}]))
    data = load(path, design="Phi", response=["u", "v"], weights="w")
    assert_array_equal(data.Y, np.c_[Y, 2 * Y])
    assert data.response_names == ("u", "v") and data.weights.shape == (40,)
    assert load_design(saved(A=A, block_size=3)).block_size == 3


def test_matlab_habits_are_read_as_meant(saved):
    data = load(
        saved(A=A, Y=Y[None], block_size=[[3.0]], support=[[1.0]], weights=np.ones((40, 1)))
    )
    assert (data.Y.shape, data.block_size, data.support) == ((40,), 3, (1,))
    assert selected(data) == [1]


def test_labels_may_be_bytes_and_a_support_a_mask_or_empty(saved):
    data = load(saved(A=A, Y=Y, groups=[b"u", "é".encode()] * 6, support=[False, True]))
    assert (data.groups[:2], data.support) == (("u", "é"), (1,))
    assert load(saved(A=A, Y=Y, support=[])).support == ()


def test_options_override_the_file_and_void_a_support_of_other_blocks(saved):
    data = load(saved(A=A, Y=Y, groups=np.repeat(list("dcba"), 3), support=[1]))
    assert selected(data, block_size=1) == [3, 4, 5]
    assert data.problem(block_size=1).support is None
    assert list(data.problem(block_size=3).support) == [1]
    assert list(load(saved(A=A, Y=Y, support=[1])).problem(block_size=3).support) == [1]


def test_a_nearly_standard_key_gets_a_note(saved):
    (note,) = load(saved(A=A, Y=Y, Group=np.arange(12), noise=1.0)).notes
    assert "'Group'" in note and "'groups'" in note


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_sparse_design_stays_sparse(saved, layout):
    matrix = scipy.sparse.coo_array(A * (A > 0)).asformat(layout)
    data = load(saved(Y=Y, **sparse_parts(matrix)))
    assert data.A.format == layout
    assert_array_equal(data.A.toarray(), matrix.toarray())


PARTS = sparse_parts(scipy.sparse.csr_array(A))
WITH_NAN = np.where(np.arange(12) == 7, np.nan, A)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"Phi": A, "Y": Y}, r"no key 'A' or 'X'.*Phi, Y.*design='KEY'"),
        ({"A": A, "b": Y}, r"no key 'Y' or 'y'.*A, b.*response='KEY'"),
        ({}, "holds no arrays"),
        ({"A": A.astype(object), "Y": Y}, r"'A'.*object array.*keys are A, Y.*astype"),
        ({"A": scipy.sparse.csr_array(A), "Y": Y}, "object array.*A_indptr"),
        ({"A": A, "Y": Y, "block_size": 2.5}, "one whole number, not 2.5"),
        ({"A": A, "Y": Y, "block_size": [4, 8]}, "unequal blocks.*groups"),
        ({"A": A, "Y": Y, "support": [-1]}, "count from 0"),
        ({"A": A, "Y": Y, "groups": np.ones((3, 4))}, r"'groups'.*\(3, 4\)"),
        ({"Y": Y, **PARTS, "A_indices": PARTS["A_indices"] + 1}, "not a valid sparse"),
        ({"Y": Y, **PARTS, "A_indptr": [0, 9] + [0] * 39}, "not a valid sparse"),
        ({"Y": Y, **PARTS, "A_format": "coo"}, "'csr' or 'csc'"),
        ({"Y": Y, **PARTS, "A_shape": (40, 10**12)}, "limit is 100,000,000"),
        ({"Y": Y, "A_indptr": PARTS["A_indptr"]}, "lacks A_format"),
        ({"A": A.T, "Y": Y}, "(?i)transpose"),
        ({"A": A, "Y": Y[:-1]}, "39"),
        ({"A": A, "Y": Y, "block_size": 5}, "12.*5|5.*12"),
        ({"A": A, "Y": Y, "block_size": 3, "groups": np.arange(12) // 4}, "groups"),
        ({"A": WITH_NAN, "Y": Y}, "A.*40.*0.*7"),
    ],
)
def test_bad_contents_are_named(saved, arrays, message):
    with pytest.raises(msel.MselError, match=message):
        selected(load(saved(**arrays)))


def test_nothing_is_unpickled(saved, tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(msel.MselError, match="never unpickled"):
        load(saved(A=A, Y=Y, names=np.array([Payload()] * 12)))
    (tmp_path / "data.npz").write_bytes(pickle.dumps(Payload()))
    with pytest.raises(msel.MselError, match="pickle"):
        load(tmp_path / "data.npz")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
def test_a_cut_or_a_flipped_bit_is_refused_or_harmless(saved, writer):
    path = saved(writer, A=A[:4, :3], Y=Y[:4])
    whole = path.read_bytes()
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place])
        with pytest.raises(msel.MselError, match=r"truncated|empty"):
            load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            data = load(path)
        except msel.MselError:
            continue
        assert_array_equal(data.A, A[:4, :3])
        assert_array_equal(data.Y, Y[:4])
        del data


def test_a_flipped_bit_deep_in_a_mapped_design_is_found(saved):
    path = saved(A=np.ones((500, 500)), Y=np.ones(500))
    content = bytearray(path.read_bytes())
    content[1_900_000] ^= 1
    path.write_bytes(content)
    with pytest.raises(msel.MselError, match=r"damaged.*CRC"):
        load(path)


def test_what_is_not_an_archive(tmp_path):
    np.save(tmp_path / "one.npy", A)
    (tmp_path / "one.npy").rename(tmp_path / "renamed.npz")
    (tmp_path / "folder.npz").mkdir()
    (tmp_path / "text.npz").write_text("a,b\n1,2\n")
    (tmp_path / "data.bin").write_text("1 2 3")
    with zipfile.ZipFile(tmp_path / "book.csv", "w") as book:
        book.writestr("[Content_Types].xml", "")
    for name, message in {
        "renamed.npz": r"single \.npy array",
        "folder.npz": "is a folder",
        "text.npz": r"not an \.npz",
        "data.bin": "not in a known format",
        "book.csv": "damaged or not a workbook",
        "absent.npz": "no file",
    }.items():
        with pytest.raises(msel.MselError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_header_that_claims_terabytes_is_refused(saved, compression):
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    path = saved(Y=Y)
    with zipfile.ZipFile(path, "a", compression) as archive:
        archive.writestr("A.npy", header.getvalue() + bytes(64))
    with pytest.raises(msel.MselError, match=r"claims the shape \(1000000, 1000000\)"):
        load(path)


def test_a_design_larger_than_memory_must_be_uncompressed(saved, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: A.nbytes - 1)
    with pytest.raises(msel.MselError, match=r"GiB of memory.*uncompressed"):
        load(saved(np.savez_compressed, A=A, Y=Y))
    assert load(saved(A=A, Y=Y)).A.shape == A.shape


def test_table_options_are_refused(saved):
    with pytest.raises(msel.MselError, match=r"^drop is for tables"):
        load(saved(A=A, Y=Y), drop="x")
