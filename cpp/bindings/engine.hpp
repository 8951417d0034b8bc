// The parts of the engine's module, and the checks that they share.
#pragma once

#include <pybind11/stl.h>

#include <vector>

#include "bindings/arrays.hpp"
#include "core/matrix.hpp"

namespace ttals::bindings {

void bind_dense(py::module_& module);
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

// Runs fill(out) on a new matrix, without the GIL.
template <class Fill>
Array<double> filled_matrix(Count rows, Count columns, const Fill& fill) {
  Buffer<double> out(rows * columns);
  without_gil([&] { fill(MatrixOut(out.data(), rows, columns)); });
  return to_array(std::move(out), {rows, columns});
}

}  // namespace ttals::bindings
