#include "bindings/engine.hpp"
#include "sampling/draw.hpp"
#include "sampling/factored_tree.hpp"
#include "sampling/sketch.hpp"

namespace ttals::bindings {
namespace {

using CoreArrays = std::vector<StoredCore>;

// (cores, count) indices into the given cores.
Columns columns_of(const Array<Index>& indices, const std::vector<Core>& cores) {
  require(indices.ndim() == 2 && indices.shape(0) == std::ssize(cores) && indices.shape(1) > 0,
          "expected a row of indices for each core");
  const Count count = indices.shape(1);
  Columns columns;
  for (const Core& core : cores) {
    const Index* column = indices.data() + std::ssize(columns) * count;
    Node largest = 0;  // a negative index counts as huge
    for (Count at = 0; at < count; ++at) largest = std::max(largest, static_cast<Node>(column[at]));
    require(largest < core.size, "an index is out of range");
    columns.push_back({column, core.size});
  }
  return columns;
}

template <class Sampler, class... Base>
void bind_core_sampler(py::module_& module, const char* name) {
  py::class_<Sampler, Base...>(module, name, py::module_local())
      .def(py::init([](const Array<double>& array) {
             return without_gil([core = core_of(array)] { return Sampler(core); });
           }),
           py::arg().noconvert(), py::keep_alive<1, 2>());
}

using Trees = std::vector<const SliceSampler*>;

void check_trees(const Trees& trees, Count last_rank) {
  int rank = 1;
  for (const SliceSampler* tree : trees) {
    require(tree != nullptr && tree->outer() == rank, "the cores' ranks do not match");
    rank = tree->inner();
  }
  require(last_rank == rank, "the cores' ranks do not match");
}

Array<Index> draw(const Trees& trees, const SliceTable& table, Key seed, Count first, Count count) {
  check_trees(trees, table.core().outer);
  require(count >= 0, "the count is negative");
  return to_array(without_gil([&] { return draw_chain(trees, table, seed, first, count); }),
                  {std::ssize(trees) + 1, count});
}

Array<Index> draw_given(const Trees& trees, const Array<double>& history_array,
                        const Array<Node>& pick_array, Key seed, Count first) {
  const MatrixIn histories = matrix_of(history_array);
  const std::span picks = span_of(pick_array);
  check_trees(trees, histories.cols());
  require(picks.empty() || std::ranges::max(picks) < histories.rows(), "a pick is out of range");
  return to_array(
      without_gil([&] { return draw_chain_given(trees, histories, picks, seed, first); }),
      {std::ssize(trees), std::ssize(picks)});
}

py::tuple rows_at(const CoreArrays& arrays, const Array<Index>& indices) {
  const std::vector<Core> cores = chain_of(arrays);
  const Columns columns = columns_of(indices, cores);
  const Count count = indices.shape(1);
  ChainRows rows = without_gil([&] { return chain_rows(cores, columns, count); });
  const Count distinct = rows.norms.size();
  return py::make_tuple(to_array(std::move(rows.directions), {distinct, rows.rank}),
                        to_array(std::move(rows.norms), {distinct}),
                        to_array(std::move(rows.row_of), {count}));
}

std::vector<Core> train_of(const CoreArrays& arrays) {
  std::vector<Core> cores = chain_of(arrays);
  require(!cores.empty() && cores.back().inner == 1, "a train ends in rank 1");
  return cores;
}

Array<double> entries(const CoreArrays& arrays, const Array<Count>& indices) {
  const std::vector<Core> cores = train_of(arrays);
  require(indices.ndim() == 2 && indices.shape(1) == std::ssize(cores),
          "expected a column of indices for each core");
  const Count count = indices.shape(0);
  return to_vector(without_gil([&] { return train_entries(cores, indices.data(), count); }));
}

Array<double> entries_at_nonzeros(const CoreArrays& arrays, const HeldEntries& held,
                                  bool from_the_right) {
  const std::vector<Core> cores = train_of(arrays);
  const Entries& sparse = held.entries;
  require(sparse.order() == std::ssize(cores), "expected a core for each mode");
  Columns columns = sparse.modes;
  if (from_the_right) std::ranges::reverse(columns);
  return to_vector(without_gil([&] { return train_entries(cores, columns, sparse.count); }));
}

Sketch make_sketch(const CoreArrays& left_arrays, const CoreArrays& right_arrays,
                   const Array<Index>& indices) {
  const std::vector<Core> left = chain_of(left_arrays);
  const std::vector<Core> right = chain_of(right_arrays);
  std::vector<Core> both = left;
  both.insert(both.end(), right.rbegin(), right.rend());
  columns_of(indices, both);
  return without_gil([&] { return Sketch(left, right, indices.data(), indices.shape(1)); });
}

Array<Index> sketch_indices(const Sketch& sketch) {
  const Count modes = std::ssize(sketch.columns());
  Buffer<Index> indices(sketch.size() * modes);
  for (Count row = 0; row < sketch.size(); ++row) {
    for (Count mode = 0; mode < modes; ++mode) {
      indices[row * modes + mode] = sketch.index(row, mode);
    }
  }
  return to_array(std::move(indices), {sketch.size(), modes});
}

Array<double> gram(const Sketch& sketch, Count begin, Count end) {
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  return filled_matrix(sketch.unknowns(), sketch.unknowns(),
                       [&](MatrixOut out) { sketch.gram(begin, end, out); });
}

MatrixIn unknowns_of(const Sketch& sketch, const Array<double>& array) {
  const MatrixIn matrix = matrix_of(array);
  require(matrix.rows() > 0 && matrix.cols() == sketch.unknowns(),
          "expected a column for each unknown");
  return matrix;
}

void reduce(Sketch& sketch, const Array<double>& basis) {
  without_gil([&, matrix = unknowns_of(sketch, basis)] { sketch.reduce(matrix); });
}

Array<double> times_gram(const Sketch& sketch, const Array<double>& array, Count begin, Count end) {
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  const MatrixIn matrix = unknowns_of(sketch, array);
  return filled_matrix(matrix.rows(), matrix.cols(),
                       [&](MatrixOut out) { sketch.times_gram(matrix, begin, end, out); });
}

Array<double> weighted_rows(const Sketch& sketch, const Array<Count>& rows) {
  for (const Count row : span_of(rows)) {
    require(0 <= row && row < sketch.size(), "a row is out of range");
  }
  return filled_matrix(rows.size(), sketch.unknowns(),
                       [&](MatrixOut out) { sketch.weighted_rows(span_of(rows), out); });
}

}  // namespace

void bind_sampling(py::module_& module) {
  bind_core_sampler<SliceTable>(module, "SliceTable");
  const py::class_<SliceSampler> sampler(module, "SliceSampler", py::module_local());
  bind_core_sampler<SliceTree, SliceSampler>(module, "SliceTree");
  py::class_<FactoredTree, SliceSampler>(module, "FactoredTree", py::module_local())
      .def(py::init([](const Array<double>& factor, const Array<double>& reduced) {
             const Core core = core_of(factor, reduced);
             return without_gil([core] { return FactoredTree(core); });
           }),
           py::arg().noconvert(), py::arg().noconvert(), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>());
  module.def("draw_chain_given", &draw_given);
  module.def("draw_chain", &draw);
  module.def("chain_rows", &rows_at);
  module.def("entries", &entries);
  module.def("entries_at_nonzeros", &entries_at_nonzeros);

  py::class_<Sketch>(module, "Sketch", py::module_local())
      .def(py::init(&make_sketch), py::arg(), py::arg(), py::arg().noconvert(),
           py::keep_alive<1, 4>())
      .def_property_readonly("mode", &Sketch::mode)
      .def_property_readonly("unknowns", &Sketch::unknowns)
      .def_property_readonly("size", &Sketch::size)
      .def("indices", &sketch_indices)
      .def("reduce", &reduce)
      .def("gram", &gram)
      .def("times_gram", &times_gram)
      .def("weighted_rows", &weighted_rows);
}

}  // namespace ttals::bindings
