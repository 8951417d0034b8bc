// The parts of the engine's module, and the checks that they share.
#pragma once

#include <pybind11/stl.h>

#include <optional>
#include <vector>

#include "bindings/operands.hpp"
#include "sparse/entries.hpp"

namespace ttals::bindings {

void bind_completion(py::module_& module);
void bind_cross(py::module_& module);
void bind_dense(py::module_& module);
void bind_gather(py::module_& module);
void bind_index(py::module_& module);
void bind_sampling(py::module_& module);
void bind_sparse(py::module_& module);

// Entries that have been surveyed, with the arrays that they lie in.
struct HeldEntries {
  std::vector<Array<Index>> coords;  // for each mode, so that a span of a matrix needs no copy
  py::array values;
  Entries entries;
  Survey facts;

  HeldEntries(std::vector<Array<Index>> coords_in, const py::object& values_in,
              const std::vector<Count>& shape, std::optional<Survey> known = {})
      : coords(std::move(coords_in)),
        values(as_values(values_in)),
        entries{{}, view_of_values(values), values.size()} {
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
  const Count count = size_of(owned.values);
  return py::make_tuple(to_array(std::move(owned.coords), {order, count}),
                        to_vector(std::move(owned.values)));
}

}  // namespace ttals::bindings
