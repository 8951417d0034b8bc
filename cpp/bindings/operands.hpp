// From arrays of either type to the engine's operands. As in NumPy, a call is complex if any of its
// arguments is, and the others are then widened.
#pragma once

#include <pybind11/complex.h>

#include <deque>

#include "bindings/arrays.hpp"
#include "core/matrix.hpp"
#include "core/values.hpp"

namespace ttals::bindings {

// Whether it is a complex array, or a list or tuple that holds one.
inline bool is_complex(py::handle argument) {
  if (py::isinstance<py::array>(argument)) {
    return py::reinterpret_borrow<py::array>(argument).dtype().kind() == 'c';
  }
  const bool has_items = py::isinstance<py::list>(argument) || py::isinstance<py::tuple>(argument);
  return has_items && std::any_of(argument.begin(), argument.end(), is_complex);
}

// Gives views of arrays as `Scalar`, and keeps any copies alive.
template <class Scalar>
class Operands {
 public:
  const Array<Scalar>& array(py::handle argument) {
    return held_.emplace_back(py::reinterpret_borrow<py::object>(argument));
  }

  MatrixIn<Scalar> matrix(py::handle argument) {
    const Array<Scalar>& values = array(argument);
    require(values.ndim() == 2, "expected a matrix");
    return {values.data(), values.shape(0), values.shape(1)};
  }

  Core<Scalar> plain_core(py::handle argument) {
    const Array<Scalar>& slices = array(argument);
    require(slices.ndim() == 3 && slices.size() > 0, "expected a core of (size, outer, inner)");
    return {slices.data(), slices.shape(0), static_cast<int>(slices.shape(1)),
            static_cast<int>(slices.shape(2))};
  }

  Core<Scalar> factored_core(py::handle factor_array, py::handle reduced_array) {
    const MatrixIn<Scalar> factor = matrix(factor_array);
    const Core<Scalar> reduced = plain_core(reduced_array);
    require(factor.size() > 0 && factor.cols() == reduced.size, "a factor does not fit its core");
    return {reduced.data,  factor.rows(), reduced.outer,
            reduced.inner, factor.data(), static_cast<int>(reduced.size)};
  }

  // From a core's array, or a tuple of its factor and its reduced core.
  Core<Scalar> core(py::handle stored) {
    if (!py::isinstance<py::tuple>(stored)) return plain_core(stored);
    const auto parts = py::reinterpret_borrow<py::tuple>(stored);
    require(parts.size() == 2, "expected a factor and a reduced core");
    return factored_core(parts[0], parts[1]);
  }

  std::vector<Core<Scalar>> chain(py::handle stored) {
    std::vector<Core<Scalar>> cores;
    for (const py::handle each : stored) {
      const int outer = cores.empty() ? 1 : cores.back().inner;
      require(cores.emplace_back(core(each)).outer == outer, "the cores' ranks do not match");
    }
    return cores;
  }

  // An array that is written to, or that must outlive the call, cannot be a copy.
  static Array<Scalar> unconverted(py::handle argument) {
    if (!py::isinstance<Array<Scalar>>(argument)) {
      throw py::type_error("expected an array in C order, of the other operands' type");
    }
    return py::reinterpret_borrow<Array<Scalar>>(argument);
  }

  // Runs fill(out) on a new matrix, without the GIL.
  template <class Fill>
  static py::array filled(Count rows, Count columns, const Fill& fill) {
    Buffer<Scalar> out(rows * columns);
    without_gil([&] { fill(MatrixOut<Scalar>(out.data(), rows, columns)); });
    return to_array(std::move(out), {rows, columns});
  }

 private:
  std::deque<Array<Scalar>> held_;
};

template <class Body>
auto with_operands(bool are_complex, const Body& body) {
  return are_complex ? body(Operands<Complex>()) : body(Operands<double>());
}

inline py::array to_vector(OwnedValues owned) {
  return std::visit([](auto& values) -> py::array { return to_vector(std::move(values)); }, owned);
}

// It may be a copy, of float64 or complex128 in C order.
inline py::array as_values(const py::object& given) {
  if (is_complex(given)) return Array<Complex>(given);
  return Array<double>(given);
}

inline Values view_of_values(const py::array& values) {
  if (is_complex(values)) return static_cast<const Complex*>(values.data());
  return static_cast<const double*>(values.data());
}

}  // namespace ttals::bindings
