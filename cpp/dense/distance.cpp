#include "dense/distance.hpp"

#include <cmath>
#include <vector>

#include "core/buffer.hpp"

namespace ttals {
namespace {

Tile as_tile(const double* data, Count count) {
  return {data, 1, count, Eigen::OuterStride<>(count)};
}

// Takes the slow, scaled way only where squares overflow or underflow.
double safe_norm(const Tile& entries) {
  double squares = 0;
  for (Count row = 0; row < entries.rows(); ++row) squares += entries.row(row).squaredNorm();
  if (std::isnan(squares) || (squares > 1e-280 && squares < 1e280)) return std::sqrt(squares);
  const double largest = entries.cwiseAbs().maxCoeff();
  return largest == 0 || std::isinf(largest) ? largest : largest * (entries / largest).norm();
}

Matrix<double> rows_of(MatrixIn<double> factor, const Axis& axis, Range range) {
  Matrix<double> rows(range.count, factor.cols());
  for (Count at = 0; at < range.count; ++at) {
    rows.row(at) = factor.row(axis.label(range.first + at));
  }
  return rows;
}

double real_distance(const StridedMatrix& matrix, MatrixIn<double> left, MatrixIn<double> right) {
  if (matrix.rows.size == 0 || matrix.columns.size == 0) return 0;
  if (!matrix.is_row_major()) return real_distance(matrix.transposed(), right, left);
  constexpr Count kTileEntries = Count{1} << 14;
  constexpr Count kTilesPerTask = 16;
  const Count width =
      std::min(matrix.columns.size, std::max<Count>(1024, kTileEntries / matrix.rows.size));
  const Count height = kTileEntries / width;
  const Count across = ceil_div(matrix.columns.size, width);
  const Count tiles = across * ceil_div(matrix.rows.size, height);

  std::vector<double> norms(ceil_div(tiles, kTilesPerTask));
  parallel_blocks(tiles, kTilesPerTask, [&](Count begin, Count end) {
    Buffer<double> buffer(std::min(height, matrix.rows.size) * width);
    double norm = 0;
    for (Count at = begin; at < end; ++at) {
      const Count row = at / across * height;
      const Count column = at % across * width;
      const Range rows{row, std::min(height, matrix.rows.size - row)};
      const Range columns{column, std::min(width, matrix.columns.size - column)};
      const Tile tile = matrix.tile(rows, columns, buffer.data());
      if (left.cols() == 0) {
        norm = std::hypot(norm, safe_norm(tile));
        continue;
      }
      MatrixOut<double> residual(buffer.data(), rows.count, columns.count);
      if (tile.data() != buffer.data()) residual = tile;
      residual.noalias() -=
          rows_of(left, matrix.rows, rows) * rows_of(right, matrix.columns, columns).transpose();
      norm = std::hypot(norm, safe_norm(as_tile(residual.data(), residual.size())));
    }
    norms[begin / kTilesPerTask] = norm;
  });
  return safe_norm(as_tile(norms.data(), std::ssize(norms)));
}

// The real part of x @ y.T is parts_of(x) @ parts_of(conj(y)).T, and the imaginary part is the same
// with i conj(y). Those two are the alternate rows of real_form(conj(y)).
double complex_distance(const StridedMatrix& matrix, MatrixIn<Complex> left,
                        MatrixIn<Complex> right) {
  if (!matrix.is_row_major() && matrix.transposed().is_row_major()) {
    return complex_distance(matrix.transposed(), right, left);
  }
  OwnedMatrix<Complex> conjugated(right.rows(), right.cols());
  std::transform(right.data(), right.data() + right.size(), conjugated.row(0),
                 [](Complex value) { return conjugate(value); });
  if (matrix.is_complex()) {
    return real_distance(StridedParts(matrix).matrix(), parts_of(left),
                         real_form(conjugated.in()).in());
  }
  const double zero = 0;
  StridedMatrix zeros = StridedMatrix::of<double>({&zero, 1, 1});
  zeros.rows = {left.rows()};
  zeros.columns = {right.rows()};
  const double real_part = real_distance(matrix, parts_of(left), parts_of(conjugated.in()));
  for (Count at = 0; at < right.size(); ++at) conjugated.row(0)[at] *= Complex(0, 1);
  return std::hypot(real_part, real_distance(zeros, parts_of(left), parts_of(conjugated.in())));
}

}  // namespace

template <class Scalar>
double distance(const StridedMatrix& matrix, MatrixIn<Scalar> left, MatrixIn<Scalar> right) {
  if constexpr (kIsComplex<Scalar>) {
    return complex_distance(matrix, left, right);
  } else {
    return real_distance(matrix, left, right);
  }
}

TTALS_INSTANTIATE(distance);

}  // namespace ttals
