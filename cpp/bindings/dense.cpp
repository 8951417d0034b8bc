#include <bit>
#include <optional>
#include <tuple>

#include "bindings/engine.hpp"
#include "dense/distance.hpp"
#include "dense/gram.hpp"
#include "dense/multiply.hpp"
#include "dense/slices.hpp"

namespace ttals::bindings {
namespace {

// The fields of Python's Axis: size, stride, offsets and labels.
using AxisFields =
    std::tuple<Count, Count, std::optional<Array<Count>>, std::optional<Array<Count>>>;
// And of its StridedMatrix: the array that it lies in, its rows and its columns.
using MatrixFields = std::tuple<py::array, AxisFields, AxisFields>;

// The lowest and highest byte offsets of an axis, or of a whole array.
struct Reach {
  Count low = 0;
  Count high = 0;

  void extend(Count size, Count stride) { (stride < 0 ? low : high) += (size - 1) * stride; }
};

Axis axis_of(const AxisFields& fields, Reach& reach) {
  const auto& [size, stride, offsets, labels] = fields;
  require(size >= 0 && (!offsets || offsets->size() == size) && (!labels || labels->size() == size),
          "an axis needs one offset and one label for each position");
  if (size == 0) return {0};
  if (labels) {
    const auto [low, high] = std::ranges::minmax(span_of(*labels));
    require(low >= 0 && high < size, "a label is out of range");
  }
  if (offsets) {
    const auto [low, high] = std::ranges::minmax(span_of(*offsets));
    reach = {reach.low + low, reach.high + high};
  } else {
    reach.extend(size, stride);
  }
  return {size, stride, offsets ? offsets->data() : nullptr, labels ? labels->data() : nullptr};
}

StridedMatrix strided_of(const MatrixFields& fields) {
  const auto& [array, rows, columns] = fields;
  const py::dtype type = array.dtype();
  const bool swapped = type.byteorder() == (std::endian::native == std::endian::big ? '<' : '>');
  Reach used;
  const int to_imaginary = type.kind() == 'c' ? static_cast<int>(type.itemsize()) / 2 : 0;
  const Reader reader = reader_for(to_imaginary > 0 ? 'f' : type.kind(),
                                   static_cast<int>(type.itemsize()) - to_imaginary, swapped);
  const StridedMatrix matrix{static_cast<const std::byte*>(array.data()), reader,
                             axis_of(rows, used), axis_of(columns, used), to_imaginary};
  Reach owned;
  for (int mode = 0; mode < array.ndim(); ++mode) {
    owned.extend(array.shape(mode), array.strides(mode));
  }
  require(matrix.rows.size == 0 || matrix.columns.size == 0 ||
              (array.size() > 0 && used.low >= owned.low && used.high <= owned.high),
          "a matrix reaches outside its array");
  return matrix;
}

py::array product(const MatrixFields& fields, const py::object& thin) {
  const StridedMatrix matrix = strided_of(fields);
  return with_operands(matrix.is_complex() || is_complex(thin), [&](auto operands) {
    const auto factor = operands.matrix(thin);
    require(factor.rows() == matrix.columns.size, "the factors' shapes do not match");
    return operands.filled(matrix.rows.size, factor.cols(),
                           [&](auto out) { multiply(matrix, factor, out); });
  });
}

py::array gram_of(const MatrixFields& fields) {
  const StridedMatrix matrix = strided_of(fields);
  return with_operands(matrix.is_complex(), [&](auto operands) {
    return operands.filled(matrix.rows.size, matrix.rows.size,
                           [&](auto out) { gram(matrix, out); });
  });
}

double distance_from(const MatrixFields& fields, const py::object& left_factor,
                     const py::object& right_factor) {
  const StridedMatrix matrix = strided_of(fields);
  return with_operands(matrix.is_complex() || is_complex(left_factor) || is_complex(right_factor),
                       [&](auto operands) {
                         const auto left = operands.matrix(left_factor);
                         const auto right = operands.matrix(right_factor);
                         require(left.rows() == matrix.rows.size &&
                                     right.rows() == matrix.columns.size &&
                                     left.cols() == right.cols(),
                                 "the factors' shapes do not match");
                         return without_gil([&] { return distance(matrix, left, right); });
                       });
}

py::array absorb(const py::object& factor_array, const py::object& core_array,
                 const py::object& onto) {
  const bool are_complex = is_complex(factor_array) || is_complex(core_array) || is_complex(onto);
  return with_operands(are_complex, [&]<class Scalar>(Operands<Scalar> operands) -> py::array {
    const auto factor = operands.matrix(factor_array);
    const auto core = operands.plain_core(core_array);
    const Count width = factor.rows() * core.outer;
    auto total = operands.unconverted(
        onto.is_none() ? py::object(operands.filled(core.size, width, fill_zero<Scalar>)) : onto);
    require(factor.cols() == core.inner && total.size() == core.size * width,
            "the factors' shapes do not match");
    const MatrixOut<Scalar> out(total.mutable_data(), core.size, width);
    without_gil([&] { add_absorbed(factor, core, out); });
    return total;
  });
}

void transform(const py::object& rows_array, const py::object& square_array) {
  with_operands(is_complex(rows_array) || is_complex(square_array),
                [&]<class Scalar>(Operands<Scalar> operands) {
                  auto array = operands.unconverted(rows_array);
                  const auto square = operands.matrix(square_array);
                  require(square.size() > 0 && square.rows() == square.cols() &&
                              operands.matrix(array).cols() == square.rows(),
                          "the factors' shapes do not match");
                  const MatrixOut<Scalar> rows(array.mutable_data(), array.shape(0), square.rows());
                  without_gil([&] { transform_rows(rows, square); });
                });
}

}  // namespace

void bind_dense(py::module_& module) {
  module.def("multiply", &product);
  module.def("gram", &gram_of);
  module.def("zeros", [](Count rows, Count columns) {
    require(rows >= 0 && columns >= 0, "a size is negative");
    return Operands<double>::filled(rows, columns, fill_zero<double>);
  });
  module.def("transform_rows", &transform);
  module.def("absorb", &absorb);
  module.def("distance", &distance_from);
}

}  // namespace ttals::bindings
