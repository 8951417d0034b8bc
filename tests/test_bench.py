"""The benchmark scripts, each run with --quick. No test looks at a speed."""

import importlib
import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import ttals
from ttals._core.threads import thread_limit
from ttals._io.binary import grids

BENCH = Path(__file__).resolve().parent.parent / "bench"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the scripts read /proc")


@pytest.fixture
def run(tmp_path, module, monkeypatch, capsys):
    """Returns the JSON's tables, after checking that the Markdown has as many rows."""

    def run(script, *arguments):
        command = [script, *arguments, "--quick", "--out", tmp_path]
        monkeypatch.setattr(sys, "argv", list(map(str, command)))
        with thread_limit(1):
            module(Path(script).stem).main()
        (path,) = tmp_path.glob("*.json")
        record = json.loads(path.read_text())
        assert record["machine"]["versions"]["ttals"] == ttals.__version__
        tables = list(record["tables"].values())
        assert capsys.readouterr().out.count("\n| ") == sum(len(rows) + 2 for rows in tables)
        return tables

    return run


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(BENCH)
    return importlib.import_module


def by_method(rows, field):
    return {row["method"]: row.get(field) for row in rows}


def pictures(folder):
    return [path for path in folder.glob("*.png") if path.stat().st_size > 10_000]


@pytest.mark.parametrize("shape", [(50, 40, 900), (30, 20, 700, 9)])
def test_generated_counts_are_skewed_clustered_and_as_many_as_asked(module, shape):
    tensor = module("generated").skewed(shape, 30_011)
    assert (tensor.shape, tensor.nnz) == (shape, 30_011)
    assert np.unique(tensor.coords, axis=1).shape[1] == tensor.nnz
    by_word = np.bincount(tensor.coords[2], minlength=shape[2])
    assert by_word.max() > 10 * np.median(by_word)
    fibres = np.unique(np.delete(tensor.coords, 2, axis=0), axis=1).shape[1]
    assert tensor.nnz > 20 * fibres


def test_marks_after_a_file_name_transform_the_tensor(module, tmp_path):
    np.save(tmp_path / "pixels.npy", np.array([[0, 255, 51, 255]], np.uint8))
    source = module("sources").Source.parse(f"{tmp_path}/pixels.npy,2x2,signed")
    np.testing.assert_allclose(source.load(), [[-1, 1], [-0.6, 1]])


def test_a_file_larger_than_memory_stays_in_its_chunks(module, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "HELD_BYTES", 0)
    monkeypatch.setattr(grids, "free_memory", lambda: 0)
    module("memory").write_frames(tmp_path / "frames.npy", 1)
    frames = np.load(tmp_path / "frames.npy")
    path = module("memory").compressed(tmp_path / "frames.npy")
    tensor = module("sources").Source(str(path)).load()
    assert not isinstance(tensor, np.ndarray)
    np.testing.assert_array_equal(tensor, frames)


def test_a_measurement_over_its_limit_leaves_a_note(module):
    isolated = module("isolation").isolated
    assert isolated(np.ones, 1 << 32, heap=1 << 33) == {"note": "out of memory at 8.59 GB"}
    assert isolated(module("time").sleep, 60, seconds=0.1) == {"note": "not done in 0.1 s"}


@pytest.mark.skipif(not shutil.which("cmake"), reason="the baseline is built by CMake")
def test_sparse_table_checks_its_baseline_and_resumes(run, tmp_path, module):
    tensor = module("generated").skewed((12, 30, 200, 10), 40_000)  # slices span several tasks
    ttals.write(tmp_path / "counts.tns", tensor)
    arguments = f"{tmp_path}/counts.tns,log1p", "--build", tmp_path / "build", "--ranks", "3", "17"
    (rows,) = run("sparse_table.py", *arguments)
    logs = ttals.read(tmp_path / "counts.tns").map(np.log1p)
    protocol = {"method": "exact", "init": "random", "sweeps": 5, "tol": 0}
    fits = [ttals.decompose(logs, 3, **protocol, rng=seed).fit for seed in (0, 1)]
    assert rows[0]["exact fit"] == pytest.approx(np.mean(fits))
    assert rows[0]["exact sd"] == pytest.approx(np.std(fits), abs=1e-9)
    for row in rows:
        speedup = row["per nonzero (ms)"] / row["sampled (ms)"]
        assert row["speedup over per nonzero"] == pytest.approx(speedup)
    assert run("sparse_table.py", *arguments, "--resume") == [rows]


def test_sparse_plots_show_that_more_samples_fit_better(run, tmp_path):
    ((exact, few, many),) = run("sparse_plots.py", "--baseline-sweeps", "0")
    assert few["mean fit"] < many["mean fit"] == pytest.approx(exact["mean fit"], rel=0.2)
    assert (np.diff(exact["fits"]) >= 0).all()
    assert len(pictures(tmp_path)) == 2


def test_dense_synthetic_has_exact_als_improve_on_its_start(run, tmp_path):
    (rows,) = run("dense_synthetic.py")
    fits = by_method(rows, "fit")
    assert fits["exact"] > fits["svd"] == pytest.approx(fits["sampled"], rel=0.1)
    assert len(pictures(tmp_path)) == 1


def test_dense_table_has_our_svd_agree_with_the_rivals(run):
    (rows,) = run("dense_table.py", "--rivals", "TensorLy TT-SVD", "teneva TT-SVD")
    fits = by_method(rows, "fit")
    assert fits["ttals svd"] == pytest.approx(fits["TensorLy TT-SVD"], abs=1e-9)
    assert all(fit == pytest.approx(fits["ttals svd"], rel=0.2) for fit in fits.values())


def test_function_cross_keeps_every_method_within_the_budget(run):
    clean, noisy = run("function_cross.py")
    for row in clean + noisy:
        assert 0 < row["evaluations"] <= row["budget"]
        assert 0 < row["error"] < 0.2
    assert by_method(noisy, "error")["TensorLy"] > by_method(clean, "error")["TensorLy"]


def test_noise_has_the_stated_size_and_stays_with_its_entry(module):
    function = module("functions").GridFunction("ackley", 16, noise=0.01)
    values = function(function.probes)
    assert function.error(values) == pytest.approx(0.01, rel=0.03)
    np.testing.assert_array_equal(function(function.probes[::-1]), values[::-1])


def test_scaling_finds_a_serial_share_for_each_method(run):
    (rows,) = run("scaling.py", "threads")
    assert [row["method"] for row in rows] == ["exact", "sampled"]
    for row in rows:
        assert row["speedup"] == pytest.approx(row["one thread (ms)"] / row["sweep (ms)"])
        assert 0 < row["serial share"] * row["speedup"] < 1.001  # it is a part of the sweep


def test_scaling_has_fits_rise_with_the_rank(run):
    (rows,) = run("scaling.py", "rank")
    assert (np.diff([row["exact fit"] for row in rows]) > 0).all()


def test_peak_memory_covers_the_tensor(run):
    (rows,) = run("memory.py", "sparse")
    assert all(row["bytes a nonzero"] >= row["of reading alone"] > 24 for row in rows)


@pytest.mark.parametrize("kind", ["capped", "chunked"])
def test_a_file_under_a_capped_heap_is_decomposed_down_to_its_noise(run, kind):
    ((svd, control),) = run("memory.py", kind, "--methods", "svd", "--rank", "8")
    assert 0.8 < svd["fit"] < 0.95
    assert "proves nothing" in control["note"]  # the quick file is smaller than the cap


def test_crossover_series_has_the_sizes_asked_for_and_a_growing_model(run):
    ((small, large),) = run("crossover.py", "series")
    assert (small["nonzeros"], large["nonzeros"]) == (10_000, 50_000)
    assert small["exact, model"] < large["exact, model"]


def test_auto_gives_the_fit_of_the_method_that_it_chose(run):
    (rows,) = run("crossover.py", "auto")
    assert rows[0]["fit"] == pytest.approx(by_method(rows, "fit")[rows[0]["ran"]], rel=0.05)


def test_choosing_tries_distinct_orders_of_the_same_tensor(run):
    ranks, samples, orders = run("choosing.py")
    assert ranks[0]["fit"] < ranks[2]["fit"] == orders[0]["fit"]
    assert samples[0]["fit"] < samples[1]["fit"]
    shapes = {tuple(map(int, row["shape"].split(" x "))) for row in orders}
    assert len(shapes) == 3
    assert len(set(map(math.prod, shapes))) == 1


def test_train_operations_cover_both_calls_on_every_case(run, module):
    (rows,) = run("train_operations.py")
    assert [row["count"] for row in rows] == [200, 2] * len(module("train_operations").CASES)


@pytest.mark.skipif(not Path(sys.executable).with_name("mpiexec").exists(), reason="needs mpich")
def test_mpi_scaling_counts_each_updated_core_as_sent_twice(run):
    (exact, _), (model,), projected = run("mpi_scaling.py")
    assert exact["summed"] == 8 * (40 * 3 + 2 * 30 * 9 + 2 * 300 * 9 + 12 * 3)
    assert model["s"] == 2
    assert projected[0]["entries (s)"] == pytest.approx(4 * projected[1]["entries (s)"])


def test_indexed_sizes_time_both_methods_to_about_the_same_fit(run, tmp_path):
    ((row,),) = run("indexed.py", "sizes")
    assert (row["nonzeros"], row["of exact's fit"]) == (20_000, pytest.approx(1, abs=0.02))
    assert min(row["exact (s)"], row["sampled (s)"], row["cold (s)"], row["file (MB)"]) > 0
    assert (len(pictures(tmp_path)), len(list(tmp_path.iterdir()))) == (1, 2)


def test_indexed_climb_ends_both_methods_at_about_the_same_fit(run):
    fits = by_method(*run("indexed.py", "climb"), "fit")
    assert fits["sampled"] == pytest.approx(fits["exact"], rel=0.02)


def test_indexed_accuracy_counts_the_covered_runs(run):
    ((row,),) = run("indexed.py", "accuracy")
    assert (row["runs within three"], row["of 100 new samples"]) == (2, 100)


def test_amazon_generates_the_wanted_nonzeros_with_structure_to_find(run):
    (made,), (ours, published) = run("amazon.py")
    assert (made["nonzeros"], ours["nonzeros"], published["seconds"]) == (20_000, 20_000, 137)
    assert ours["fit"] > 0.01


def test_long_modes_are_stretched_without_changing_the_fit(run):
    (rows,) = run("long_modes.py")
    assert [row["longest mode"] for row in rows] == [2000, 2000, 20_000, 20_000]
    assert rows[2]["fit"] == pytest.approx(rows[0]["fit"], rel=0.1)


def test_each_methods_stated_memory_is_near_what_it_takes(run):
    (rows,) = run("memory.py", "stated")
    assert {row["method"] for row in rows} == {"exact", "sampled", "svd", "randomized_svd"}
    assert [row for row in rows if not 0.6 < row["ratio"] < 1.7] == []


def test_function_survey_finds_no_false_success_of_ours(run):
    (rows,) = run("function_survey.py")
    assert [row["right"] for row in rows if row["method"] == "ttals"] == [2, 2]
    assert sum(row["right"] for row in rows if row["method"] == "teneva") < 4


def test_completion_predicts_real_hidden_entries(run):
    (rows,) = run("completion.py", "real")
    assert {row["method"]: row["error"] < 0.5 for row in rows}["ttals"]


def test_completion_recovers_a_planted_train(run):
    (rows,) = run("completion.py", "recovery")
    assert rows[-1]["recovered"] == 1


def test_completion_estimates_its_error_in_random_gaps(run):
    (rows,) = run("completion.py", "estimates")
    assert 0.7 < float(rows[0]["over the promised error"].split()[0]) < 1.2


def test_new_data_times_each_way_to_predict_and_to_fold_in(run):
    predicting, folding = run("new_data.py")
    assert (len(predicting), folding[0]["items"]) == (3, 1000)


def test_complex_values_times_each_kind_of_sweep(run):
    (rows,) = run("complex_values.py")
    assert len({(row["tensor"], row["method"]) for row in rows}) == 8


def test_algebra_reaches_the_errors_of_quimb(run):
    pytest.importorskip("quimb", minversion="1.13")
    (sums,), (products,), (matrices,) = run("algebra.py")
    assert sums["error over quimb's"] == pytest.approx(1, abs=0.1)
    assert products["error"] < 2 * products["quimb's error"]
    assert matrices["rows"] == 256


def test_reading_agrees_with_pandas_on_every_file(run):
    (rows,) = run("reading.py")  # which compares the values
    assert [Path(row["file"]).suffix for row in rows] == [".tns", ".gz", ".parquet", ".csv"]


def test_scaling_turns_a_whole_calls_serial_share_into_speedups(run, monkeypatch):
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")  # so that the script's setting is undone
    (rows,) = run("scaling.py", "call")
    assert [row["file"] for row in rows] == ["plain", "indexed"]
    for row in rows:
        assert 1 <= row["on 16 cores"] <= row["on 64 cores"] <= 1 / row["serial share"]


def test_beside_cp_gives_every_model_the_same_parameters(run):
    ((plain, *chosen, cp),) = run("beside_cp.py")
    for row in chosen:
        assert (row["parameters"] <= plain["parameters"], row["fit"] >= plain["fit"]) == (
            True,
            True,
        )
    assert cp.get("parameters", plain["parameters"]) == pytest.approx(plain["parameters"], rel=0.1)


def test_each_tuned_number_names_a_benchmark_that_exists(module, tmp_path):
    seeded = {f"tuning.py {name}" for name in module("tuning_cases").benchmarks(tmp_path)}
    named = list(module("tuning").named_benchmarks())
    for group, name, benchmark in named:
        script = benchmark.partition(" ")[0]
        assert benchmark in seeded or (script != "tuning.py" and (BENCH / script).is_file()), name
        assert hasattr(group, name)
    assert len(named) == sum(
        name.isupper() for group in {it[0] for it in named} for name in vars(group)
    )


def test_tuning_shows_the_run_that_notices_a_number(run):
    (rows,) = run("tuning.py")
    assert len(rows) == 5
    assert "none" not in [row["change"] for row in rows]
