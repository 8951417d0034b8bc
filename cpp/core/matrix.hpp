// The matrices and cores that the engine works on. All are row-major.
#pragma once

#include <Eigen/Core>

#include "core/buffer.hpp"
#include "core/parallel.hpp"
#include "core/scalar.hpp"

namespace ttals {

template <class Scalar>
using Matrix = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
template <class Scalar>
using MatrixIn = Eigen::Map<const Matrix<Scalar>>;
template <class Scalar>
using MatrixOut = Eigen::Map<Matrix<Scalar>>;

// The same memory with a column for each part. Sums, copies and real multiples need no more.
template <class Scalar>
MatrixIn<double> parts_of(MatrixIn<Scalar> matrix) {
  return {parts_of(matrix.data()), matrix.rows(), kParts<Scalar> * matrix.cols()};
}
template <class Scalar>
MatrixOut<double> parts_of(MatrixOut<Scalar> matrix) {
  return {parts_of(matrix.data()), matrix.rows(), kParts<Scalar> * matrix.cols()};
}

// A matrix in a Buffer, which starts uninitialised.
template <class Scalar>
class OwnedMatrix {
 public:
  OwnedMatrix(Count rows, Count columns) : rows_(rows), columns_(columns), data_(rows * columns) {}

  MatrixIn<Scalar> in() const { return {data_.data(), rows_, columns_}; }
  MatrixOut<Scalar> out() { return {data_.data(), rows_, columns_}; }
  Scalar* row(Count at) { return data_.data() + at * columns_; }

 private:
  Count rows_, columns_;
  Buffer<Scalar> data_;
};

// The real matrix for which parts_of(x @ matrix) = parts_of(x) @ real_form(matrix). Each complex
// row becomes two: itself, and i times itself. A real kernel then does a complex product, with no
// wasted step (Van Zee, "Implementing high-performance complex matrix multiplication via the 1m
// method").
template <class Scalar>
OwnedMatrix<double> real_form(MatrixIn<Scalar> matrix) {
  const Count width = matrix.cols();
  OwnedMatrix<double> form(kParts<Scalar> * matrix.rows(), kParts<Scalar> * width);
  parallel_blocks(matrix.rows(), ceil_div(1 << 15, width + 1), [&](Count begin, Count end) {
    for (Count row = begin; row < end; ++row) {
      const Scalar* from = matrix.data() + row * width;
      auto* to = reinterpret_cast<Scalar*>(form.row(kParts<Scalar> * row));
      std::copy_n(from, width, to);
      if constexpr (kIsComplex<Scalar>) {
        for (Count at = 0; at < width; ++at) to[width + at] = {-from[at].imag(), from[at].real()};
      }
    }
  });
  return form;
}

template <class Scalar>
void conjugate_in_place(Scalar* values, Count count) {
  if constexpr (kIsComplex<Scalar>) {
    for (Count at = 0; at < count; ++at) values[at] = conjugate(values[at]);
  }
}

// A core as (size, outer rank, inner rank), where "outer" faces the end of the train at which its
// chain starts. Left and right chains thus look alike, and each slice is contiguous.
//
// In a factored core, `data` is the reduced core, and slice i is the sum of factor[i, s] times its
// slice s. A function takes such a core only if it says so.
template <class Scalar>
struct Core {
  const Scalar* data;
  Count size;
  int outer;
  int inner;
  const Scalar* factor = nullptr;  // (size, mode rank)
  int mode_rank = 0;

  bool is_factored() const { return factor != nullptr; }
  Core reduced() const { return {data, mode_rank, outer, inner}; }
  const Scalar* slice(Count index) const { return data + index * outer * inner; }
};

template <class Scalar>
void fill_zero(MatrixOut<Scalar> out) {
  parallel_blocks(out.size(), Count{1} << 16, [&](Count begin, Count end) {
    std::fill(out.data() + begin, out.data() + end, 0.0);
  });
}

}  // namespace ttals
