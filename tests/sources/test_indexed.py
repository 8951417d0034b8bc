import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, assert_same_bits, planted, topic_counts, true_fit
from ttals import decompose
from ttals._base import memory
from ttals._cli import main
from ttals._io.binary.archive import Archive
from ttals._sources.sparse.indexed import IndexedPart, PackedEntries

pytestmark = pytest.mark.usefixtures("small_limits")

COUNTS = topic_counts((90, 80, 70), 120_000)
DENSE = COUNTS.to_dense()
STORED = Path(__file__).parents[1] / "io" / "binary"
VERSION_2 = Path(__file__).parents[1] / "released" / "0.2.0" / "indexed_tensor.npz"


def indexed(folder, tensor=COUNTS):
    ttals.write(folder / "x.npz", tensor, index=True)
    return ttals.read(folder / "x.npz")


def overwrite(path, name, change):
    """Change a member where it lies, as a failing disk would."""
    with open(path, "rb") as file:
        member = Archive(file).map(name)
    view = np.memmap(path, np.uint8, "r+", member.offset, member.nbytes)
    view[:] = change(view)


def test_the_default_samples_and_estimates_its_fit(tmp_path):
    result = decompose(indexed(tmp_path), 4, rng=0)
    fit = true_fit(DENSE, result.train)
    assert (result.method, result.fit_is_estimate, result.stop_reason) == (
        "sampled",
        True,
        "converged",
    )
    assert fit > 0.995 * decompose(COUNTS, 4, method="exact", rng=0).fit
    assert abs(result.fit - fit) < 3 * result.fit_error < 0.03 * fit


def test_a_run_makes_no_pass_over_the_entries(tmp_path, monkeypatch):
    tensor = indexed(tmp_path)
    monkeypatch.setattr(PackedEntries, "read", pytest.fail)
    assert (tensor.nnz, tensor.norm()) == (COUNTS.nnz, COUNTS.norm())
    decompose(tensor, 4, rng=0, checkpoint=tmp_path / "run")
    with pytest.warns(UserWarning, match="not reached"):
        decompose(tensor, 5, max_error=0.01, rng=0)


@pytest.mark.parametrize(
    "name", ["keys_2", "frames_of_keys_2", "starts_2", "frames_of_starts_2", "slices_2", "values_2"]
)
def test_every_reader_of_the_entries_reports_damage(tmp_path, name):
    train = decompose(indexed(tmp_path), 2, sweeps=1, rng=0).train
    overwrite(tmp_path / "x.npz", name, lambda data: data ^ (np.arange(len(data)) == 9))
    for reading in train.fit, lambda x: x.values, lambda x: decompose(x, 2, method="exact"):
        with pytest.raises(ValueError, match=r"x\.npz: .* is damaged"):
            reading(ttals.read(tmp_path / "x.npz"))


def test_any_span_of_the_file_or_of_a_part_gives_its_entries(tmp_path, rng):
    whole = indexed(tmp_path)._source
    for source, first in (whole, 0), (IndexedPart(whole, slice(777, 30_001)), 777):
        for start, stop in [(0, 0), (0, source.nnz), *np.sort(rng.integers(29_000, size=(9, 2)))]:
            entries, span = source._survey(slice(start, stop)), slice(first + start, first + stop)
            np.testing.assert_array_equal(entries.coords, COUNTS.coords[:, span])
            np.testing.assert_array_equal(entries.values, COUNTS.values[span])


def test_only_what_needs_all_entries_is_refused_for_memory(tmp_path, monkeypatch):
    train = decompose(tensor := indexed(tmp_path), 2, sweeps=1, rng=0).train
    with monkeypatch.context() as patch:
        patch.setattr(memory, "NEVER_REFUSED", 0)
        patch.setattr(memory, "_tightest", lambda: (19 * tensor.nnz, memory.Limit("a limit", 1)))
        assert train.fit(tensor) == pytest.approx(true_fit(DENSE, train), abs=1e-12)
        ttals.write(tmp_path / "y.npz", tensor, index=True)
        ttals.write(tmp_path / "y.tns", tensor)
        with pytest.raises(MemoryError, match=r"entries of .*x\.npz would need"):
            _ = tensor.coords
    assert (tmp_path / "y.npz").read_bytes() == (tmp_path / "x.npz").read_bytes()
    np.testing.assert_array_equal(ttals.read(tmp_path / "y.tns").to_dense(), DENSE)


def test_an_exact_runs_estimate_counts_the_entries_until_they_are_read(tmp_path):
    source = indexed(tmp_path)._source
    before = source.contraction_bytes(4)
    source.listed()
    assert before - source.contraction_bytes(4) == 20 * source.nnz


@pytest.mark.parametrize("values", [np.log1p, lambda counts: counts + np.arange(len(counts))])
def test_given_samples_and_a_gaussian_start_run_as_in_memory(tmp_path, values):
    tensor = topic_counts((90, 80, 70), 220_000).map(values)
    options = {"method": "sampled", "init": "random", "samples": 900, "sweeps": 3, "fit_every": 0}
    found, expected = (
        decompose(x, 3, rng=1, **options) for x in (indexed(tmp_path, tensor), tensor)
    )
    assert_same_bits(found.train, expected.train)


@pytest.mark.parametrize("method", ["exact", "randomized_svd", "svd"])
def test_other_methods_and_a_trains_own_fit_are_exact(tmp_path, method):
    result = decompose(tensor := indexed(tmp_path), 4, method=method, rng=0)
    assert (result.fit_is_estimate, result.fit_error) == (False, 0)
    assert [result.fit, result.train.fit(tensor)] == pytest.approx(
        [true_fit(DENSE, result.train)] * 2, abs=1e-12
    )


@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_a_planted_train_is_recovered_from_a_sample_of_it(tmp_path, scale):
    array = planted((70, 66, 64), 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ttals._io.listing.BATCH_BYTES", 1 << 22)
        result = decompose(indexed(tmp_path, as_sparse(scale * array)), 3, rng=0)
    assert true_fit(array, result.train / scale) > 1 - 1e-9
    assert 1 - result.fit <= 3 * result.fit_error < 0.02


def test_an_error_target_is_met_beyond_the_estimates_noise(tmp_path):
    result = decompose(indexed(tmp_path), max_error=0.7, rng=0)
    assert (result.stop_reason, result.fit_is_estimate) == ("max_error", True)
    assert max(1 - true_fit(DENSE, result.train), 1 - result.fit + 3 * result.fit_error) <= 0.7


@pytest.mark.parametrize("flipped", [1, 500, 26_000])
def test_a_few_wrong_entries_that_no_probe_holds_are_within_the_error(tmp_path, flipped):
    array = np.ones((30, 30, 30))
    array.flat[[flipped, flipped + 77]] = -1
    result = decompose(indexed(tmp_path, as_sparse(array)), 1, rng=0)
    assert abs(result.fit - true_fit(array, result.train)) < 3 * result.fit_error


def test_a_target_that_the_probes_cannot_confirm_is_checked_exactly(tmp_path):
    array = planted((30, 30, 30), 2, noise=0.002)
    result = decompose(indexed(tmp_path, as_sparse(array)), max_error=0.003, rng=0)
    assert (result.stop_reason, result.fit_is_estimate) == ("max_error", False)
    assert result.fit == pytest.approx(true_fit(array, result.train), abs=1e-9)


def test_a_run_stopped_after_every_sweep_ends_as_an_unbroken_one(tmp_path):
    unbroken = decompose(indexed(tmp_path), 4, rng=0)
    for _ in unbroken.history:
        tensor = ttals.read(tmp_path / "x.npz")
        result = decompose(tensor, 4, rng=0, checkpoint=tmp_path / "run", callback=lambda _: True)
    del tensor  # Its file is replaced below.
    assert_same_bits(result.train, unbroken.train)
    assert (result.fit, result.fit_error, result.stop_reason) == (
        unbroken.fit,
        unbroken.fit_error,
        "converged",
    )
    with pytest.raises(ValueError, match="of another tensor"):
        decompose(indexed(tmp_path, COUNTS.map(np.sqrt)), 4, rng=0, checkpoint=tmp_path / "run")


def test_a_flipped_bit_in_any_member_gives_an_error_or_changes_nothing(tmp_path):
    expected, refused = decompose(indexed(tmp_path), 3, sweeps=1, rng=0), set()
    names = list(np.load(tmp_path / "x.npz"))
    for name in names:
        path = shutil.copy(tmp_path / "x.npz", tmp_path / f"{name}.npz")
        overwrite(path, name, lambda data: data ^ (np.arange(len(data)) == len(data) // 2))
        try:
            found = decompose(ttals.read(path), 3, sweeps=1, rng=0)
        except ValueError as error:
            refused |= {name} if "damaged" in str(error) else set()
        else:
            assert (found.fit, found.train.norm()) == (expected.fit, expected.train.norm())
    assert refused == set(names)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_file_that_numpy_has_saved_again_still_serves(tmp_path, save):
    expected = decompose(indexed(tmp_path), 3, sweeps=1, rng=0)
    save(tmp_path / "y.npz", **np.load(tmp_path / "x.npz"))
    assert decompose(ttals.read(tmp_path / "y.npz"), 3, sweeps=1, rng=0).fit == expected.fit


def test_a_member_that_is_missing_or_misshapen_is_refused(tmp_path):
    indexed(tmp_path, topic_counts((30, 30, 30), 9000))
    members = dict(np.load(tmp_path / "x.npz"))
    for name in set(members) - {"format", "version", "shape"}:
        rest = {other: members[other] for other in members if other != name}
        for changed in rest, rest | {name: members[name][None]}, rest | {name: members[name] + 0j}:
            np.savez(tmp_path / "y.npz", **changed)
            with pytest.raises(ValueError, match=r"damaged|lacks"):
                ttals.read(tmp_path / "y.npz")


def test_a_code_that_the_table_lacks_is_reported_as_damage(tmp_path):
    indexed(tmp_path)
    np.savez(tmp_path / "y.npz", **dict(np.load(tmp_path / "x.npz")) | {"value_table": [1.0]})
    with pytest.raises(ValueError, match="damaged"):
        decompose(ttals.read(tmp_path / "y.npz"), 3)


def test_it_is_a_sparse_tensor_like_any_other(tmp_path):
    tensor = indexed(tmp_path)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(tensor)).to_dense(), DENSE)
    np.testing.assert_array_equal(tensor.map(np.sqrt).to_dense(), np.sqrt(DENSE))
    assert not tensor.values.flags.writeable


def test_the_command_reports_the_estimate_and_warns_of_unused_indexes(tmp_path, capsys):
    expected = decompose(indexed(tmp_path), 3, rng=0)
    line = ["decompose", str(tmp_path / "x.npz"), "--rank", "3", "--seed", "0", "--json"]
    assert main(line) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["fit_is_estimate"], summary["fit_error"]) == (True, expected.fit_error)
    assert main([*line, "--log1p"]) == 0
    out, err = capsys.readouterr()
    assert (json.loads(out)["fit_error"], "indexes unused" in err) == (0, True)


def test_damage_to_the_entries_of_a_version_2_file_is_reported(tmp_path):
    overwrite(shutil.copy(VERSION_2, tmp_path / "x.npz"), "coords", lambda data: data[::-1])
    with pytest.raises(ValueError, match="damaged"):
        _ = ttals.read(tmp_path / "x.npz").coords


def test_a_version_2_file_gives_the_same_run_once_converted(tmp_path, monkeypatch):
    monkeypatch.setattr("ttals._io.binary.indexer.FEWEST_SAMPLED", 500)  # as when it was made
    assert main(["convert", str(VERSION_2), str(tmp_path / "x.npz"), "--index"]) == 0
    old, new = (decompose(ttals.read(path), 3, rng=0) for path in (VERSION_2, tmp_path / "x.npz"))
    assert_same_bits(new.train, old.train)


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_file_of_each_version_still_reads(version):
    tensor = ttals.read(STORED / f"version_{version}.npz")
    i, j, k = np.indices((9, 10, 11))
    np.testing.assert_array_equal(tensor.to_dense(), (i + j + k) % 2 * (i + 1))
    result = decompose(tensor, 2, init="random", rng=0)
    assert (true_fit(tensor.to_dense(), result.train), result.fit) == pytest.approx(
        (1, 1), abs=1e-6
    )
