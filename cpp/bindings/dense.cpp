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
  const StridedMatrix matrix{static_cast<const std::byte*>(array.data()),
                             reader_for(type.kind(), static_cast<int>(type.itemsize()), swapped),
                             axis_of(rows, used), axis_of(columns, used)};
  Reach owned;
  for (int mode = 0; mode < array.ndim(); ++mode) {
    owned.extend(array.shape(mode), array.strides(mode));
  }
  require(matrix.rows.size == 0 || matrix.columns.size == 0 ||
              (array.size() > 0 && used.low >= owned.low && used.high <= owned.high),
          "a matrix reaches outside its array");
  return matrix;
}

Array<double> product(const MatrixFields& fields, const Array<double>& thin) {
  const StridedMatrix matrix = strided_of(fields);
  const MatrixIn factor = matrix_of(thin);
  require(factor.rows() == matrix.columns.size, "the factors' shapes do not match");
  return filled_matrix(matrix.rows.size, factor.cols(),
                       [&](MatrixOut out) { multiply(matrix, factor, out); });
}

Array<double> absorb(const Array<double>& factor_array, const Array<double>& core_array,
                     std::optional<Array<double>> onto) {
  const MatrixIn factor = matrix_of(factor_array);
  const Core core = core_of(core_array);
  const Count width = factor.rows() * core.outer;
  require(factor.cols() == core.inner && (!onto || onto->size() == core.size * width),
          "the factors' shapes do not match");
  Array<double> total = onto ? *onto : filled_matrix(core.size, width, fill_zero);
  const MatrixOut out(total.mutable_data(), core.size, width);
  without_gil([&] { add_absorbed(factor, core, out); });
  return total;
}

void transform(Array<double>& array, const Array<double>& square_array) {
  const MatrixIn square = matrix_of(square_array);
  require(square.size() > 0 && square.rows() == square.cols() &&
              matrix_of(array).cols() == square.rows(),
          "the factors' shapes do not match");
  const MatrixOut rows(array.mutable_data(), array.shape(0), square.rows());
  without_gil([&] { transform_rows(rows, square); });
}

}  // namespace

void bind_dense(py::module_& module) {
  module.def("multiply", &product);
  module.def("gram", [](const MatrixFields& fields) {
    const StridedMatrix matrix = strided_of(fields);
    return filled_matrix(matrix.rows.size, matrix.rows.size,
                         [&](MatrixOut out) { gram(matrix, out); });
  });
  module.def("zeros", [](Count rows, Count columns) {
    require(rows >= 0 && columns >= 0, "a size is negative");
    return filled_matrix(rows, columns, fill_zero);
  });
  module.def("transform_rows", &transform, py::arg().noconvert(), py::arg());
  module.def("absorb", &absorb, py::arg(), py::arg(), py::arg().noconvert());
  module.def("distance", [](const MatrixFields& fields, const Array<double>& left_factor,
                            const Array<double>& right_factor) {
    const StridedMatrix matrix = strided_of(fields);
    const MatrixIn left = matrix_of(left_factor);
    const MatrixIn right = matrix_of(right_factor);
    require(left.rows() == matrix.rows.size && right.rows() == matrix.columns.size &&
                left.cols() == right.cols(),
            "the factors' shapes do not match");
    return without_gil([&] { return distance(matrix, left, right); });
  });
}

}  // namespace ttals::bindings
