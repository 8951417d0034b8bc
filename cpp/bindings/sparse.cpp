#include "bindings/engine.hpp"
#include "sparse/bond_matrix.hpp"
#include "sparse/census.hpp"
#include "sparse/fibre_squares.hpp"
#include "sparse/sample.hpp"
#include "sparse/slices.hpp"
#include "sparse/streamed.hpp"
#include "trie/contract.hpp"

namespace ttals::bindings {
namespace {

py::tuple dealt(const HeldEntries& held, const HeldEntries& splitters) {
  require(held.facts.in_bounds && held.entries.shape() == splitters.entries.shape(),
          "the splitters do not suit the entries");
  Buckets buckets = without_gil([&] { return deal(held.entries, splitters.canonical()); });
  return py::make_tuple(to_arrays(std::move(buckets.entries), held.entries.order()),
                        buckets.starts);
}

Array<double> squares_of(const HeldEntries& held, const Array<Key>& multipliers, int bits,
                         double scale) {
  const Entries& entries = held.entries;
  require(multipliers.size() == entries.order() && bits > 0 && bits <= 20, "a bad hash");
  return to_array(
      without_gil([&] { return fibre_squares(entries, span_of(multipliers), bits, scale); }),
      {entries.order(), Count{1} << bits});
}

// It needs no survey of its own.
HeldEntries span_of_entries(const HeldEntries& held, Count begin, Count end) {
  const Entries& entries = held.canonical();
  require(0 <= begin && begin <= end && end <= entries.count, "the entries are out of range");
  std::vector<Array<Index>> coords;
  coords.reserve(held.coords.size());
  for (const Array<Index>& row : held.coords)
    coords.emplace_back(end - begin, row.data() + begin, row);
  return {coords, Array<double>(end - begin, held.values.data() + begin, held.values),
          entries.shape(), held.facts};
}

void add_squares(const HeldEntries& held, double scale,
                 std::vector<std::optional<Array<double>>> arrays) {
  const Entries& entries = held.canonical();
  require(std::ssize(arrays) == entries.order(), "expected an item for each mode");
  std::vector<double*> squares;
  for (auto& array : arrays) {
    require(!array || array->size() == entries.modes[squares.size()].size,
            "expected a sum for each slice");
    squares.push_back(array ? array->mutable_data() : nullptr);
  }
  without_gil([&] { add_slice_squares(entries, scale, squares); });
}

py::tuple thinned(const HeldEntries& held, const std::vector<Array<float>>& arrays, double floor,
                  double scale, Key seed) {
  const Entries& entries = held.canonical();
  require(std::ssize(arrays) == entries.order(), "expected weights for each mode");
  std::vector<const float*> weights;
  for (const Array<float>& array : arrays) {
    require(array.size() == entries.modes[weights.size()].size, "expected a weight for each slice");
    weights.push_back(array.data());
  }
  return to_arrays(without_gil([&] { return thin_entries(entries, weights, floor, scale, seed); }),
                   entries.order());
}

// The chains on both sides of a mode, checked against the entries.
struct Chains {
  Chains(const Entries& entries, const std::vector<StoredCore>& left_stored, Count size,
         const std::vector<StoredCore>& right_stored)
      : left(chain_of(left_stored)), right(chain_of(right_stored)) {
    std::vector<Count> shape;
    shape.reserve(entries.order());
    for (const Core& core : left) shape.push_back(core.size);
    shape.push_back(size);
    for (auto core = right.rbegin(); core != right.rend(); ++core) shape.push_back(core->size);
    require(shape == entries.shape(), "the cores are of another shape");
  }

  std::pair<Count, Count> ranks() const {
    return {left.empty() ? 1 : left.back().inner, right.empty() ? 1 : right.back().inner};
  }

  std::vector<Core> left, right;
};

void add_contracted(const HeldEntries& held, const std::vector<StoredCore>& left,
                    const std::vector<StoredCore>& right,
                    const std::optional<Array<double>>& basis_array, py::array_t<double, 0> out) {
  const Entries& entries = held.canonical();
  require(out.ndim() == 3, "expected a core");
  const Chains chains(entries, left, out.shape(0), right);
  auto ranks = chains.ranks();
  std::optional<Core> basis;
  if (basis_array) {
    basis = core_of(*basis_array);
    require(basis->outer == ranks.first && basis->size == ranks.second, "the basis does not fit");
    ranks = {1, basis->inner};
  }
  const auto stride = [&](int axis) { return out.strides(axis) / Count{sizeof(double)}; };
  const StridedCore core{out.mutable_data(), stride(0), stride(1), stride(2)};
  require(out.shape(1) == ranks.first && out.shape(2) == ranks.second &&
              (core.left_stride == 1 || core.right_stride == 1 || ranks.second == 1),
          "the core has the wrong ranks or strides");
  without_gil([&] { add_contraction(entries, chains.left, chains.right, basis, core); });
}

void add_contracted_on_factor(const HeldEntries& held, const std::vector<StoredCore>& left,
                              const std::vector<StoredCore>& right,
                              const Array<double>& factor_array, Array<double> out) {
  const Entries& entries = held.canonical();
  const MatrixIn factor = matrix_of(factor_array);
  const Chains chains(entries, left, factor.rows(), right);
  const auto [left_rank, right_rank] = chains.ranks();
  require(out.ndim() == 3 && out.size() > 0 && out.shape(0) == factor.cols() &&
              out.shape(1) == right_rank && out.shape(2) == left_rank,
          "expected a reduced core of (s, right rank, left rank)");
  const MatrixOut sums(out.mutable_data(), factor.cols() * right_rank, left_rank);
  without_gil([&] { add_contraction_on_factor(entries, chains.left, chains.right, factor, sums); });
}

void bind_samples(py::module_& module) {
  module.def("count_magnitudes", [](const Array<double>& values) {
    return to_vector(without_gil([&] { return count_magnitudes(span_of(values)); }));
  });
  module.def("divide_by_chances", [](const Array<double>& values, double floor, double scale,
                                     double unit, double power) {
    return to_vector(without_gil(
        [&] { return divide_by_chances(span_of(values), {floor, scale}, unit, power); }));
  });
  module.def("sum_probes", [](const Array<double>& values, const Array<double>& model, double floor,
                              double scale, double unit, double cosine) {
    require(model.size() == values.size(), "expected a train's value for each entry");
    const ProbeSums sums = without_gil(
        [&] { return sum_probes(span_of(values), model.data(), {floor, scale}, unit, cosine); });
    return py::make_tuple(sums.inner, sums.squares, sums.variance, sums.largest);
  });
}

void bind_entries(py::module_& module) {
  py::class_<HeldEntries>(module, "Entries", py::module_local())
      .def(py::init<std::vector<Array<Index>>, Array<double>, const std::vector<Count>&>())
      .def_readonly("coords", &HeldEntries::coords)
      .def_readonly("values", &HeldEntries::values)
      .def_property_readonly("canonical", [](const HeldEntries& it) { return it.facts.canonical; })
      .def_property_readonly("in_bounds", [](const HeldEntries& it) { return it.facts.in_bounds; })
      .def_property_readonly("finite", [](const HeldEntries& it) { return it.facts.finite; })
      .def("canonicalize",
           [](const HeldEntries& it) {
             require(it.facts.in_bounds, "an index is out of range");
             return to_arrays(without_gil([&] { return canonicalize(it.entries); }),
                              it.entries.order());
           })
      .def("span", &span_of_entries)
      .def("deal", &dealt)
      .def("fibre_squares", &squares_of)
      .def("add_slice_squares", &add_squares, py::arg(), py::arg().noconvert())
      .def("add_contraction", &add_contracted, py::arg(), py::arg(), py::arg(),
           py::arg().noconvert())
      .def("add_contraction_on_factor", &add_contracted_on_factor, py::arg(), py::arg(), py::arg(),
           py::arg().noconvert())
      .def("sample",
           [](const HeldEntries& it, double floor, double scale, Key seed) {
             return to_arrays(
                 without_gil([&] { return sample_entries(it.entries, {floor, scale}, seed); }),
                 it.entries.order());
           })
      .def("thinned", &thinned)
      .def("census", [](const HeldEntries& it) {
        return to_array(without_gil([&] { return take_census(it.canonical()); }),
                        {2, it.entries.order() - 1, kCensusRegisters});
      });
}

MatrixIn rows_of(const Array<double>& array, Count rows) {
  const MatrixIn matrix = matrix_of(array);
  require(matrix.rows() == rows, "expected a row for each node");
  return matrix;
}

Core core_for(const Level& level, const StoredCore& array, MatrixIn operand) {
  const Core core = core_of(array);
  require(core.size == level.size && core.outer == operand.cols(), "the core does not fit");
  return core;
}

void bind_level(py::module_& module) {
  py::class_<Level>(module, "Level", py::module_local())
      .def(py::init([](Count parents, Count size) {
        require(parents > 0 && size > 0, "a full level is not empty");
        return without_gil([&] { return full_level(parents, size); });
      }))
      .def("descend",
           [](const Level& level, const Array<double>& parent_rows, const StoredCore& array) {
             const MatrixIn rows = rows_of(parent_rows, level.parents);
             const Core core = core_for(level, array, rows);
             return filled_matrix(level.nodes(), core.inner,
                                  [&](MatrixOut out) { descend(level, rows, core, out); });
           })
      .def("ascend",
           [](const Level& level, const Array<double>& node_sums, const StoredCore& array) {
             const MatrixIn sums = rows_of(node_sums, level.nodes());
             const Core core = core_for(level, array, sums);
             return filled_matrix(level.parents, core.inner,
                                  [&](MatrixOut out) { ascend(level, sums, core, out); });
           })
      .def("project",
           [](const Level& level, const Array<double>& parent_rows, const Array<double>& node_sums,
              bool transposed) {
             const MatrixIn rows = rows_of(parent_rows, level.parents);
             const MatrixIn sums = rows_of(node_sums, level.nodes());
             return filled_matrix(level.size, rows.cols() * sums.cols(), [&](MatrixOut out) {
               project(level, rows, sums, transposed, out);
             });
           })
      .def("project_on_basis",
           [](const Level& level, const Array<double>& parent_rows, const Array<double>& node_sums,
              bool transposed, const Array<double>& array) {
             const MatrixIn rows = rows_of(parent_rows, level.parents);
             const MatrixIn sums = rows_of(node_sums, level.nodes());
             const MatrixIn basis = matrix_of(array);
             require(basis.size() > 0 && basis.rows() == rows.cols() * sums.cols(),
                     "the basis does not fit");
             return filled_matrix(level.size, basis.cols(), [&](MatrixOut out) {
               project_on_basis(level, rows, sums, transposed, basis, out);
             });
           })
      .def("project_on_factor",
           [](const Level& level, const Array<double>& parent_rows, const Array<double>& node_sums,
              bool transposed, const Array<double>& array) {
             const MatrixIn rows = rows_of(parent_rows, level.parents);
             const MatrixIn sums = rows_of(node_sums, level.nodes());
             const MatrixIn factor = matrix_of(array);
             require(factor.rows() == level.size && rows.cols() * sums.cols() > 0,
                     "the factor does not fit");
             return filled_matrix(rows.cols() * sums.cols(), factor.cols(), [&](MatrixOut out) {
               project_on_factor(level, rows, sums, transposed, factor, out);
             });
           });
}

template <class SparseMatrix>
Array<double> product(const SparseMatrix& matrix, Count rows, MatrixIn thin) {
  return filled_matrix(rows, thin.cols(), [&](MatrixOut out) { matrix.multiply(thin, out); });
}

void bind_bond_matrix(py::module_& module) {
  py::class_<BondMatrix>(module, "BondMatrix", py::module_local())
      .def(py::init([](const HeldEntries& held, int bond) {
             require(bond >= 1 && bond <= held.entries.order(), "the bond is out of range");
             return without_gil([&] { return BondMatrix(held.canonical(), bond); });
           }),
           py::keep_alive<1, 2>())
      .def(
          "level",
          [](const BondMatrix& matrix, bool of_suffixes, std::size_t depth) -> const Level& {
            return (of_suffixes ? matrix.suffixes() : matrix.prefixes()).levels.at(depth);
          },
          py::return_value_policy::reference_internal)
      .def("multiply", [](const BondMatrix& matrix, const Array<double>& rows) {
        return product(matrix, matrix.prefixes().leaves(),
                       rows_of(rows, matrix.suffixes().leaves()));
      });

  py::class_<TransposedBondMatrix>(module, "TransposedBondMatrix", py::module_local())
      .def(py::init([](const BondMatrix& matrix) {
        return without_gil([&] { return TransposedBondMatrix(matrix); });
      }))
      .def("multiply", [](const TransposedBondMatrix& matrix, const Array<double>& rows) {
        return product(matrix, matrix.suffixes(), rows_of(rows, matrix.prefixes()));
      });
}

}  // namespace

void bind_sparse(py::module_& module) {
  bind_samples(module);
  bind_entries(module);
  bind_level(module);
  bind_bond_matrix(module);
}

}  // namespace ttals::bindings
