#include "bindings/engine.hpp"
#include "sparse/bond_matrix.hpp"
#include "sparse/census.hpp"
#include "sparse/fibre_squares.hpp"
#include "sparse/sample.hpp"
#include "trie/contract.hpp"

namespace ttals::bindings {
namespace {

py::tuple to_arrays(OwnedEntries owned, int order) {
  const Count count = owned.values.size();
  return py::make_tuple(to_array(std::move(owned.coords), {order, count}),
                        to_vector(std::move(owned.values)));
}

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

void bind_entries(py::module_& module) {
  module.def("count_magnitudes", [](const Array<double>& values) {
    return to_vector(without_gil([&] { return count_magnitudes(span_of(values)); }));
  });
  py::class_<HeldEntries>(module, "Entries", py::module_local())
      .def(py::init<std::vector<Array<Index>>, Array<double>, const std::vector<Count>&>())
      .def_property_readonly("canonical", [](const HeldEntries& it) { return it.facts.canonical; })
      .def_property_readonly("in_bounds", [](const HeldEntries& it) { return it.facts.in_bounds; })
      .def_property_readonly("finite", [](const HeldEntries& it) { return it.facts.finite; })
      .def("canonicalize",
           [](const HeldEntries& it) {
             require(it.facts.in_bounds, "an index is out of range");
             return to_arrays(without_gil([&] { return canonicalize(it.entries); }),
                              it.entries.order());
           })
      .def("deal", &dealt)
      .def("fibre_squares", &squares_of)
      .def("sample",
           [](const HeldEntries& it, double floor, double scale, Key seed) {
             return to_vector(
                 without_gil([&] { return sample_entries(it.entries, floor, scale, seed); }));
           })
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

Core core_for(const Level& level, const Array<double>& array, MatrixIn operand) {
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
           [](const Level& level, const Array<double>& parent_rows, const Array<double>& array) {
             const MatrixIn rows = rows_of(parent_rows, level.parents);
             const Core core = core_for(level, array, rows);
             return filled_matrix(level.nodes(), core.inner,
                                  [&](MatrixOut out) { descend(level, rows, core, out); });
           })
      .def("ascend",
           [](const Level& level, const Array<double>& node_sums, const Array<double>& array) {
             const MatrixIn sums = rows_of(node_sums, level.nodes());
             const Core core = core_for(level, array, sums);
             return filled_matrix(level.parents, core.inner,
                                  [&](MatrixOut out) { ascend(level, sums, core, out); });
           })
      .def("project", [](const Level& level, const Array<double>& parent_rows,
                         const Array<double>& node_sums, bool transposed) {
        const MatrixIn rows = rows_of(parent_rows, level.parents);
        const MatrixIn sums = rows_of(node_sums, level.nodes());
        return filled_matrix(level.size, rows.cols() * sums.cols(),
                             [&](MatrixOut out) { project(level, rows, sums, transposed, out); });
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
  bind_entries(module);
  bind_level(module);
  bind_bond_matrix(module);
}

}  // namespace ttals::bindings
