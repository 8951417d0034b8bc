// The parts of the engine's module, and the checks that they share.
#pragma once

#include <pybind11/stl.h>

#include <optional>
#include <variant>
#include <vector>

#include "bindings/arrays.hpp"
#include "core/matrix.hpp"
#include "sparse/entries.hpp"

namespace ttals::bindings {

void bind_completion(py::module_& module);
void bind_cross(py::module_& module);
void bind_dense(py::module_& module);
void bind_gather(py::module_& module);
void bind_index(py::module_& module);
void bind_sampling(py::module_& module);
void bind_sparse(py::module_& module);

inline MatrixIn matrix_of(const Array<double>& array) {
  require(array.ndim() == 2, "expected a matrix");
  return {array.data(), array.shape(0), array.shape(1)};
}

inline Core core_of(const Array<double>& array) {
  require(array.ndim() == 3 && array.size() > 0, "expected a core of (size, outer, inner)");
  return {array.data(), array.shape(0), static_cast<int>(array.shape(1)),
          static_cast<int>(array.shape(2))};
}

inline Core core_of(const Array<double>& factor_array, const Array<double>& reduced_array) {
  const MatrixIn factor = matrix_of(factor_array);
  const Core reduced = core_of(reduced_array);
  require(factor.size() > 0 && factor.cols() == reduced.size, "a factor does not fit its core");
  return {reduced.data,  factor.rows(), reduced.outer,
          reduced.inner, factor.data(), static_cast<int>(reduced.size)};
}

// A core's array, or a tuple of its factor and its reduced core.
using StoredCore = std::variant<py::tuple, Array<double>>;

inline Core core_of(const StoredCore& stored) {
  if (const auto* array = std::get_if<Array<double>>(&stored)) return core_of(*array);
  const auto& parts = std::get<py::tuple>(stored);
  require(parts.size() == 2 && py::isinstance<Array<double>>(parts[0]) &&
              py::isinstance<Array<double>>(parts[1]),
          "expected a factor and a reduced core, in C order");
  return core_of(parts[0].cast<Array<double>>(), parts[1].cast<Array<double>>());
}

inline std::vector<Core> chain_of(const std::vector<StoredCore>& stored) {
  std::vector<Core> cores;
  for (const StoredCore& each : stored) {
    const int outer = cores.empty() ? 1 : cores.back().inner;
    require(cores.emplace_back(core_of(each)).outer == outer, "the cores' ranks do not match");
  }
  return cores;
}

// Entries that have been surveyed, with the arrays that they lie in.
struct HeldEntries {
  std::vector<Array<Index>> coords;  // for each mode, so that a span of a matrix needs no copy
  Array<double> values;
  Entries entries;
  Survey facts;

  HeldEntries(std::vector<Array<Index>> coords_in, Array<double> values_in,
              const std::vector<Count>& shape, std::optional<Survey> known = {})
      : coords(std::move(coords_in)),
        values(std::move(values_in)),
        entries{{}, values.data(), values.size()} {
    require(coords.size() == shape.size() && !shape.empty(), "expected indices for each mode");
    for (const Array<Index>& indices : coords) {
      require(indices.ndim() == 1 && indices.size() == entries.count,
              "expected an index for each value");
      entries.modes.push_back({indices.data(), shape[entries.order()]});
    }
    facts = known ? *known : without_gil([&] { return survey(entries); });
  }

  const Entries& canonical() const {
    require(facts.canonical && facts.in_bounds, "the entries are not canonical");
    return entries;
  }
};

inline py::tuple to_arrays(OwnedEntries owned, int order) {
  const Count count = owned.values.size();
  return py::make_tuple(to_array(std::move(owned.coords), {order, count}),
                        to_vector(std::move(owned.values)));
}

// Runs fill(out) on a new matrix, without the GIL.
template <class Fill>
Array<double> filled_matrix(Count rows, Count columns, const Fill& fill) {
  Buffer<double> out(rows * columns);
  without_gil([&] { fill(MatrixOut(out.data(), rows, columns)); });
  return to_array(std::move(out), {rows, columns});
}

}  // namespace ttals::bindings
