#include "bindings/engine.hpp"
#include "sampling/draw.hpp"
#include "sampling/factored_tree.hpp"
#include "sampling/sketch.hpp"

namespace ttals::bindings {
namespace {

// (cores, count) indices into the given cores.
template <class Scalar>
Columns columns_of(const Array<Index>& indices, const std::vector<Core<Scalar>>& cores) {
  require(indices.ndim() == 2 && indices.shape(0) == std::ssize(cores) && indices.shape(1) > 0,
          "expected a row of indices for each core");
  const Count count = indices.shape(1);
  Columns columns;
  for (const Core<Scalar>& core : cores) {
    const Index* column = indices.data() + std::ssize(columns) * count;
    Node largest = 0;  // a negative index counts as huge
    for (Count at = 0; at < count; ++at) largest = std::max(largest, static_cast<Node>(column[at]));
    require(largest < core.size, "an index is out of range");
    columns.push_back({column, core.size});
  }
  return columns;
}

SliceTable make_table(const py::object& array) {
  return with_operands(is_complex(array), [&](auto operands) {
    return without_gil(
        [core = operands.plain_core(operands.unconverted(array))] { return SliceTable(core); });
  });
}

using OwnedSampler = std::unique_ptr<SliceSampler>;

OwnedSampler make_tree(const py::object& array) {
  return with_operands(is_complex(array),
                       [&]<class Scalar>(Operands<Scalar> operands) -> OwnedSampler {
                         return without_gil([core = operands.plain_core(array)] {
                           return std::make_unique<SliceTree<Scalar>>(core);
                         });
                       });
}

OwnedSampler make_factored_tree(const py::object& factor, const py::object& reduced) {
  return with_operands(
      is_complex(factor), [&]<class Scalar>(Operands<Scalar> operands) -> OwnedSampler {
        const auto core =
            operands.factored_core(operands.unconverted(factor), operands.unconverted(reduced));
        return without_gil([core] { return std::make_unique<FactoredTree<Scalar>>(core); });
      });
}

using Trees = std::vector<const SliceSampler*>;

void check_trees(const Trees& trees, Count last_rank, int parts) {
  int rank = 1;
  for (const SliceSampler* tree : trees) {
    require(tree != nullptr && tree->outer() == rank, "the cores' ranks do not match");
    require(tree->parts() == parts, "the cores' types do not match");
    rank = tree->inner();
  }
  require(last_rank == rank, "the cores' ranks do not match");
}

Array<Index> draw(const Trees& trees, const SliceTable& table, Key seed, Count first, Count count) {
  check_trees(trees, table.outer(), table.parts());
  require(count >= 0, "the count is negative");
  return to_array(without_gil([&] { return draw_chain(trees, table, seed, first, count); }),
                  {std::ssize(trees) + 1, count});
}

Array<Index> draw_given(const Trees& trees, const py::object& history_array,
                        const Array<Node>& pick_array, Key seed, Count first) {
  return with_operands(is_complex(history_array), [&]<class Scalar>(Operands<Scalar> operands) {
    const auto histories = operands.matrix(history_array);
    const std::span picks = span_of(pick_array);
    check_trees(trees, histories.cols(), kParts<Scalar>);
    require(picks.empty() || std::ranges::max(picks) < histories.rows(), "a pick is out of range");
    return to_array(
        without_gil([&] { return draw_chain_given(trees, histories, picks, seed, first); }),
        {std::ssize(trees), std::ssize(picks)});
  });
}

py::tuple rows_at(const py::object& arrays, const Array<Index>& indices) {
  return with_operands(
      is_complex(arrays), [&]<class Scalar>(Operands<Scalar> operands) -> py::tuple {
        const auto cores = operands.chain(arrays);
        const Columns columns = columns_of(indices, cores);
        const Count count = indices.shape(1);
        auto rows = without_gil([&] { return chain_rows<Scalar>(cores, columns, count); });
        const Count distinct = rows.norms.size();
        return py::make_tuple(to_array(std::move(rows.directions), {distinct, rows.rank}),
                              to_array(std::move(rows.norms), {distinct}),
                              to_array(std::move(rows.row_of), {count}));
      });
}

// Returns evaluate(cores), for a train of this many.
template <class Evaluate>
py::array evaluated(const py::object& arrays, Count order, const Evaluate& evaluate) {
  return with_operands(
      is_complex(arrays), [&]<class Scalar>(Operands<Scalar> operands) -> py::array {
        const auto cores = operands.chain(arrays);
        require(!cores.empty() && cores.back().inner == 1, "a train ends in rank 1");
        require(std::ssize(cores) == order, "expected a column of indices for each core");
        return to_vector(without_gil([&] { return evaluate(std::span(cores)); }));
      });
}

py::array entries(const py::object& arrays, const Array<Count>& indices) {
  return evaluated(arrays, indices.ndim() == 2 ? indices.shape(1) : 0, [&](auto cores) {
    return train_entries(cores, indices.data(), indices.shape(0));
  });
}

py::array entries_at_nonzeros(const py::object& arrays, const HeldEntries& held,
                              bool from_the_right) {
  Columns columns = held.entries.modes;
  if (from_the_right) std::ranges::reverse(columns);
  return evaluated(arrays, held.entries.order(), [&](auto cores) {
    return train_entries_by_column(cores, columns, held.entries.count);
  });
}

template <class Scalar>
Sketch<Scalar> make_sketch(const py::object& left_arrays, const py::object& right_arrays,
                           const Array<Index>& indices) {
  Operands<Scalar> operands;
  const auto left = operands.chain(left_arrays);
  const auto right = operands.chain(right_arrays);
  auto both = left;
  both.insert(both.end(), right.rbegin(), right.rend());
  columns_of(indices, both);
  return without_gil([&] { return Sketch<Scalar>(left, right, indices.data(), indices.shape(1)); });
}

template <class Scalar>
Array<Index> sketch_indices(const Sketch<Scalar>& sketch) {
  const Count modes = std::ssize(sketch.columns());
  Buffer<Index> indices(sketch.size() * modes);
  for (Count row = 0; row < sketch.size(); ++row) {
    for (Count mode = 0; mode < modes; ++mode) {
      indices[row * modes + mode] = sketch.index(row, mode);
    }
  }
  return to_array(std::move(indices), {sketch.size(), modes});
}

template <class Scalar>
py::array sketch_gram(const Sketch<Scalar>& sketch, Count begin, Count end) {
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  return Operands<Scalar>::filled(sketch.unknowns(), sketch.unknowns(),
                                  [&](auto out) { sketch.gram(begin, end, out); });
}

template <class Scalar>
MatrixIn<Scalar> unknowns_of(const Sketch<Scalar>& sketch, const Array<Scalar>& array) {
  require(array.ndim() == 2 && array.shape(0) > 0 && array.shape(1) == sketch.unknowns(),
          "expected a column for each unknown");
  return {array.data(), array.shape(0), array.shape(1)};
}

template <class Scalar>
void reduce(Sketch<Scalar>& sketch, const Array<Scalar>& basis) {
  without_gil([&, matrix = unknowns_of(sketch, basis)] { sketch.reduce(matrix); });
}

template <class Scalar>
py::array times_gram(const Sketch<Scalar>& sketch, const Array<Scalar>& array, Count begin,
                     Count end) {
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  const auto matrix = unknowns_of(sketch, array);
  return Operands<Scalar>::filled(matrix.rows(), matrix.cols(),
                                  [&](auto out) { sketch.times_gram(matrix, begin, end, out); });
}

template <class Scalar>
py::array weighted_rows(const Sketch<Scalar>& sketch, const Array<Count>& rows) {
  for (const Count row : span_of(rows)) {
    require(0 <= row && row < sketch.size(), "a row is out of range");
  }
  return Operands<Scalar>::filled(rows.size(), sketch.unknowns(),
                                  [&](auto out) { sketch.weighted_rows(span_of(rows), out); });
}

template <class Scalar>
void bind_sketch(py::module_& module, const char* name) {
  using Bound = Sketch<Scalar>;
  py::class_<Bound>(module, name, py::module_local())
      .def(py::init(&make_sketch<Scalar>), py::arg(), py::arg(), py::arg().noconvert(),
           py::keep_alive<1, 4>())
      .def_property_readonly("mode", &Bound::mode)
      .def_property_readonly("unknowns", &Bound::unknowns)
      .def_property_readonly("size", &Bound::size)
      .def("indices", &sketch_indices<Scalar>)
      .def("reduce", &reduce<Scalar>)
      .def("gram", &sketch_gram<Scalar>)
      .def("times_gram", &times_gram<Scalar>)
      .def("weighted_rows", &weighted_rows<Scalar>)
      .attr("dtype") = py::dtype::of<Scalar>();
}

}  // namespace

void bind_sampling(py::module_& module) {
  py::class_<SliceTable>(module, "SliceTable", py::module_local())
      .def(py::init(&make_table), py::keep_alive<1, 2>());
  const py::class_<SliceSampler> sampler(module, "SliceSampler", py::module_local());
  module.def("slice_tree", &make_tree);
  module.def("factored_tree", &make_factored_tree, py::keep_alive<0, 1>(), py::keep_alive<0, 2>());
  module.def("draw_chain_given", &draw_given);
  module.def("draw_chain", &draw);
  module.def("chain_rows", &rows_at);
  module.def("entries", &entries);
  module.def("entries_at_nonzeros", &entries_at_nonzeros);
  bind_sketch<double>(module, "Sketch");
  bind_sketch<Complex>(module, "ComplexSketch");
}

}  // namespace ttals::bindings
