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
  return {coords, held.values[py::slice(begin, end, 1)], entries.shape(), held.facts};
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
template <class Scalar>
struct Chains {
  Chains(Operands<Scalar>& operands, const Entries& entries, py::handle left_stored, Count size,
         py::handle right_stored)
      : left(operands.chain(left_stored)), right(operands.chain(right_stored)) {
    std::vector<Count> shape;
    shape.reserve(entries.order());
    for (const Core<Scalar>& core : left) shape.push_back(core.size);
    shape.push_back(size);
    for (auto core = right.rbegin(); core != right.rend(); ++core) shape.push_back(core->size);
    require(shape == entries.shape(), "the cores are of another shape");
    require(kIsComplex<Scalar> || !are_complex(entries.values), "the result must be complex");
  }

  std::pair<Count, Count> ranks() const {
    return {left.empty() ? 1 : left.back().inner, right.empty() ? 1 : right.back().inner};
  }

  std::vector<Core<Scalar>> left, right;
};

void add_contracted(const HeldEntries& held, const py::object& left, const py::object& right,
                    const py::object& basis_array, py::array out) {
  with_operands(is_complex(out), [&]<class Scalar>(Operands<Scalar> operands) {
    const Entries& entries = held.canonical();
    require(out.ndim() == 3 && py::isinstance<py::array_t<Scalar, 0>>(out), "expected a core");
    const Chains chains(operands, entries, left, out.shape(0), right);
    auto ranks = chains.ranks();
    std::optional<Core<Scalar>> basis;
    if (!basis_array.is_none()) {
      basis = operands.plain_core(basis_array);
      require(basis->outer == ranks.first && basis->size == ranks.second, "the basis does not fit");
      ranks = {1, basis->inner};
    }
    const auto stride = [&](int axis) { return out.strides(axis) / Count{sizeof(Scalar)}; };
    const StridedCore<Scalar> core{static_cast<Scalar*>(out.mutable_data()), stride(0), stride(1),
                                   stride(2)};
    require(out.shape(1) == ranks.first && out.shape(2) == ranks.second &&
                (core.left_stride == 1 || core.right_stride == 1 || ranks.second == 1),
            "the core has the wrong ranks or strides");
    without_gil([&] { add_contraction<Scalar>(entries, chains.left, chains.right, basis, core); });
  });
}

void add_contracted_on_factor(const HeldEntries& held, const py::object& left,
                              const py::object& right, const py::object& factor_array,
                              const py::object& out_array) {
  with_operands(is_complex(out_array), [&]<class Scalar>(Operands<Scalar> operands) {
    const Entries& entries = held.canonical();
    const auto factor = operands.matrix(factor_array);
    const Chains chains(operands, entries, left, factor.rows(), right);
    const auto [left_rank, right_rank] = chains.ranks();
    auto out = operands.unconverted(out_array);
    require(out.ndim() == 3 && out.size() > 0 && out.shape(0) == factor.cols() &&
                out.shape(1) == right_rank && out.shape(2) == left_rank,
            "expected a reduced core of (s, right rank, left rank)");
    const MatrixOut<Scalar> sums(out.mutable_data(), factor.cols() * right_rank, left_rank);
    without_gil([&] {
      add_contraction_on_factor<Scalar>(entries, chains.left, chains.right, factor, sums);
    });
  });
}

void bind_samples(py::module_& module) {
  module.def("count_magnitudes", [](const py::object& given) {
    return with_operands(is_complex(given), [&](auto operands) {
      const std::span values = span_of(operands.array(given));
      return to_vector(without_gil([&] { return count_magnitudes(values); }));
    });
  });
  module.def("divide_by_chances",
             [](const py::object& given, double floor, double scale, double unit, double power) {
               return with_operands(is_complex(given), [&](auto operands) -> py::array {
                 const std::span values = span_of(operands.array(given));
                 return to_vector(without_gil(
                     [&] { return divide_by_chances(values, {floor, scale}, unit, power); }));
               });
             });
  module.def("sum_probes", [](const py::object& given, const py::object& of_train, double floor,
                              double scale, double unit, double cosine) {
    const ProbeSums sums =
        with_operands(is_complex(given) || is_complex(of_train), [&](auto operands) {
          const std::span values = span_of(operands.array(given));
          const std::span model = span_of(operands.array(of_train));
          require(model.size() == values.size(), "expected a train's value for each entry");
          return without_gil(
              [&] { return sum_probes(values, model.data(), {floor, scale}, unit, cosine); });
        });
    return py::make_tuple(sums.inner, sums.squares, sums.variance, sums.largest);
  });
}

void bind_entries(py::module_& module) {
  py::class_<HeldEntries>(module, "Entries", py::module_local())
      .def(py::init<std::vector<Array<Index>>, const py::object&, const std::vector<Count>&>())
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
      .def("add_contraction_on_factor", &add_contracted_on_factor)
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

template <class Scalar>
MatrixIn<Scalar> rows_of(Operands<Scalar>& operands, py::handle array, Count rows) {
  const auto matrix = operands.matrix(array);
  require(matrix.rows() == rows, "expected a row for each node");
  return matrix;
}

// Takes rows down a level, or sums up it.
py::array pass_level(const Level& level, const py::object& array, const py::object& stored,
                     bool descends) {
  return with_operands(is_complex(array) || is_complex(stored), [&](auto operands) {
    const auto rows = rows_of(operands, array, descends ? level.parents : level.nodes());
    const auto core = operands.core(stored);
    require(core.size == level.size && core.outer == rows.cols(), "the core does not fit");
    return operands.filled(descends ? level.nodes() : level.parents, core.inner, [&](auto out) {
      descends ? descend(level, rows, core, out) : ascend(level, rows, core, out);
    });
  });
}

// Calls body(operands, the parents' rows, the nodes' sums), in a type that also suits `other`.
template <class Body>
py::array projection(const Level& level, py::handle parent_rows, py::handle node_sums,
                     py::handle other, const Body& body) {
  return with_operands(is_complex(parent_rows) || is_complex(node_sums) || is_complex(other),
                       [&](auto operands) {
                         const auto rows = rows_of(operands, parent_rows, level.parents);
                         return body(operands, rows, rows_of(operands, node_sums, level.nodes()));
                       });
}

py::array projected(const Level& level, const py::object& parent_rows, const py::object& node_sums,
                    bool transposed) {
  return projection(
      level, parent_rows, node_sums, py::none(), [&](auto& operands, auto rows, auto sums) {
        return operands.filled(level.size, rows.cols() * sums.cols(),
                               [&](auto out) { project(level, rows, sums, transposed, out); });
      });
}

py::array projected_on_basis(const Level& level, const py::object& parent_rows,
                             const py::object& node_sums, bool transposed,
                             const py::object& array) {
  return projection(level, parent_rows, node_sums, array,
                    [&](auto& operands, auto rows, auto sums) {
                      const auto basis = operands.matrix(array);
                      require(basis.size() > 0 && basis.rows() == rows.cols() * sums.cols(),
                              "the basis does not fit");
                      return operands.filled(level.size, basis.cols(), [&](auto out) {
                        project_on_basis(level, rows, sums, transposed, basis, out);
                      });
                    });
}

py::array projected_on_factor(const Level& level, const py::object& parent_rows,
                              const py::object& node_sums, bool transposed,
                              const py::object& array) {
  return projection(
      level, parent_rows, node_sums, array, [&](auto& operands, auto rows, auto sums) {
        const auto factor = operands.matrix(array);
        require(factor.rows() == level.size && rows.cols() * sums.cols() > 0,
                "the factor does not fit");
        return operands.filled(rows.cols() * sums.cols(), factor.cols(), [&](auto out) {
          project_on_factor(level, rows, sums, transposed, factor, out);
        });
      });
}

void bind_level(py::module_& module) {
  py::class_<Level>(module, "Level", py::module_local())
      .def(py::init([](Count parents, Count size) {
        require(parents > 0 && size > 0, "a full level is not empty");
        return without_gil([&] { return full_level(parents, size); });
      }))
      .def("descend", [](const Level& level, const py::object& rows,
                         const py::object& core) { return pass_level(level, rows, core, true); })
      .def("ascend", [](const Level& level, const py::object& sums,
                        const py::object& core) { return pass_level(level, sums, core, false); })
      .def("project", &projected)
      .def("project_on_basis", &projected_on_basis)
      .def("project_on_factor", &projected_on_factor);
}

template <class SparseMatrix>
py::array sparse_product(const SparseMatrix& matrix, Count rows, Count columns, py::handle array) {
  return with_operands(matrix.is_complex() || is_complex(array), [&](auto operands) {
    const auto thin = rows_of(operands, array, columns);
    return operands.filled(rows, thin.cols(), [&](auto out) { matrix.multiply(thin, out); });
  });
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
      .def("multiply", [](const BondMatrix& matrix, const py::object& rows) {
        return sparse_product(matrix, matrix.prefixes().leaves(), matrix.suffixes().leaves(), rows);
      });

  py::class_<TransposedBondMatrix>(module, "TransposedBondMatrix", py::module_local())
      .def(py::init([](const BondMatrix& matrix) {
        return without_gil([&] { return TransposedBondMatrix(matrix); });
      }))
      .def("multiply", [](const TransposedBondMatrix& matrix, const py::object& rows) {
        return sparse_product(matrix, matrix.suffixes(), matrix.prefixes(), rows);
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
