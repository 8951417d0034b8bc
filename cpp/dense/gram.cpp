#include "dense/gram.hpp"

#include <vector>

#include "core/buffer.hpp"
#include "core/vector.hpp"

namespace ttals {
namespace {

// The kernel keeps kHeldRows x kHeldColumns vectors of sums in registers.
constexpr int kHeldRows = kLanes == 8 ? 4 : 3;
constexpr int kHeldColumns = 4;
// Rows are copied into a tile, since at a power of two apart they would evict each other.
constexpr Count kDepth = 512;
constexpr Count kLine = kDepth + 8;
constexpr Count kMostTasks = 256;

// A row of the next tile, which is fetched while this one is summed.
struct Ahead {
  const std::byte* first;
  Count stride;
};

// sums += left @ right.T, for kHeldRows and kHeldColumns lines of a tile.
void add_dots(const double* left, const double* right, Count depth, double* sums, Count stride,
              Ahead ahead) {
  Vector<> held[kHeldRows][kHeldColumns] = {};
  for (Count step = 0; step < depth; step += kLanes) {
    __builtin_prefetch(ahead.first + step * ahead.stride, 0, 2);
    Vector<> rows[kHeldRows];
    for (int row = 0; row < kHeldRows; ++row) rows[row] = load_vector(left + row * kLine + step);
    for (int column = 0; column < kHeldColumns; ++column) {
      const Vector<> other = load_vector(right + column * kLine + step);
      for (int row = 0; row < kHeldRows; ++row) held[row][column] += rows[row] * other;
    }
  }
  for (int row = 0; row < kHeldRows; ++row) {
    for (int column = 0; column < kHeldColumns; ++column) {
      sums[row * stride + column] += sum_lanes<kLanes>(held[row][column]);
    }
  }
}

// The lower triangle of the sum over some of the columns.
Matrix<double> sum_columns(const StridedMatrix& matrix, Count begin, Count end) {
  const Count rows = matrix.rows.size;
  const Count padded = rows + kHeldColumns;
  Matrix<double> sums = Matrix<double>::Zero(padded, padded);
  Buffer<double> tile(padded * kLine, 0.0);
  for (Count first = begin; first < end; first += kDepth) {
    const Count count = std::min(kDepth, end - first);
    const Count depth = pad_to_lanes(count);
    for (Count row = 0; row < rows; ++row) {
      double* line = &tile[row * kLine];
      matrix.read(matrix.data + matrix.rows.offset(row),
                  matrix.data + matrix.rows.offset(std::min(row + 1, rows - 1)), matrix.columns,
                  first, count, line);
      std::fill(line + count, line + depth, 0.0);
    }
    Count fetched = first + 2 * kDepth <= matrix.columns.size ? 0 : rows;
    for (Count row = 0; row < rows; row += kHeldRows) {
      for (Count column = 0; column < std::min(rows, row + kHeldRows); column += kHeldColumns) {
        Ahead ahead{matrix.data, 0};
        if (fetched < rows) {
          const Count offset =
              matrix.rows.offset(fetched++) + matrix.columns.offset(first + kDepth);
          ahead = {matrix.data + offset, matrix.columns.stride};
        }
        add_dots(&tile[row * kLine], &tile[column * kLine], depth, &sums(row, column), padded,
                 ahead);
      }
    }
  }
  return sums;
}

void real_gram(const StridedMatrix& matrix, MatrixOut<double> out) {
  const Axis& rows = matrix.rows;
  const Count tiles = ceil_div(matrix.columns.size, kDepth);
  const Count affordable = std::clamp<Count>((1 << 21) / (1 + out.size()), 1, kMostTasks);
  const Count block = kDepth * std::max<Count>(8, ceil_div(tiles, affordable));
  std::vector<Matrix<double>> parts(ceil_div(matrix.columns.size, block));
  parallel_blocks(matrix.columns.size, block, [&](Count begin, Count end) {
    parts[begin / block] = sum_columns(matrix, begin, end);
  });
  Matrix<double> total = Matrix<double>::Zero(rows.size, rows.size);
  for (const Matrix<double>& part : parts) total += part.topLeftCorner(rows.size, rows.size);
  for (Count row = 0; row < rows.size; ++row) {
    for (Count column = 0; column <= row; ++column) {
      out(rows.label(row), rows.label(column)) = total(row, column);
      out(rows.label(column), rows.label(row)) = total(row, column);
    }
  }
}

}  // namespace

template <class Scalar>
void gram(const StridedMatrix& matrix, MatrixOut<Scalar> out) {
  if constexpr (kIsComplex<Scalar>) {
    OwnedMatrix<double> of_parts(2 * out.rows(), 2 * out.cols());
    real_gram(StridedParts(matrix.transposed()).matrix().transposed(), of_parts.out());
    for (Count row = 0; row < out.rows(); ++row) {
      const double* real = of_parts.row(2 * row);
      const double* imaginary = of_parts.row(2 * row + 1);
      for (Count at = 0; at < out.cols(); ++at) {
        out(row, at) = {real[2 * at] + imaginary[2 * at + 1], imaginary[2 * at] - real[2 * at + 1]};
      }
    }
  } else {
    real_gram(matrix, out);
  }
}

TTALS_INSTANTIATE(gram);

}  // namespace ttals
