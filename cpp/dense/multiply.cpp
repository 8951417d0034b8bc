#include "dense/multiply.hpp"

#include "core/buffer.hpp"
#include "core/row.hpp"
#include "dense/tile_product.hpp"

namespace ttals {
namespace {

struct Thin {
  const double* data;
  int rank;
  Count stride;
};

// The thin factor with its rows in the order of `steps`, and padded to whole vectors.
Buffer<double> pack(MatrixIn<double> thin, const Axis& steps, Count stride) {
  Buffer<double> packed(steps.size * stride);
  parallel_blocks(steps.size, ceil_div(1 << 15, stride), [&](Count begin, Count end) {
    std::fill(&packed[begin * stride], &packed[end * stride], 0.0);
    for_each_panel<double>(thin.cols(), [&]<class Panel>(Panel, int column) {
      for (Count step = begin; step < end; ++step) {
        Panel::load(thin.data() + steps.label(step) * thin.cols() + column)
            .store(&packed[step * stride + column]);
      }
    });
  });
  return packed;
}

// How the work is cut. A task is one block of output rows and one split of the sum. There is more
// than one split only where the output is small, and never one for each thread.
struct Tiling {
  bool row_major;
  Count block, blocks;  // of rows
  Count depth;          // steps in a tile
  Count split, splits;  // of steps

  Tiling(const StridedMatrix& matrix, Count stride) : row_major(matrix.is_row_major()) {
    const Count rows = matrix.rows.size;
    const Count steps = matrix.columns.size;
    // Tiles are long in the direction of memory, and read few streams at once.
    const Count budget = std::max<Count>(32, 8192 / stride);
    depth = std::min(steps, row_major ? std::min<Count>(512, 2 * budget)
                                      : std::max({Count{16}, stride / 2, 2048 / rows}));
    block = std::min(rows, row_major ? std::max<Count>(32, 8192 / steps) : budget);
    block = ceil_div(block, kTileUnit) * kTileUnit;
    blocks = ceil_div(rows, block);

    // Splits also make a pass over a file move through it from front to back.
    const Count wanted = std::max(ceil_div(256, blocks), row_major ? 1 : rows * steps >> 25);
    const Count affordable =
        std::min({steps / (32 * stride), block * steps >> 15, (Count{1} << 22) / (rows * stride)});
    split =
        ceil_div(ceil_div(steps, std::max<Count>(1, std::min(wanted, affordable))), depth) * depth;
    splits = ceil_div(steps, split);
  }
};

Range cut(Count part, Count length, Count total) {
  return {part * length, std::min(length, total - part * length)};
}

// (block, thin.stride): the product over some of the steps, tile by tile.
Buffer<double> sum_block(const StridedMatrix& matrix, const Tiling& tiling, Range block,
                         Range steps, Thin thin) {
  TileSums sums(block.count, thin.rank, tiling.row_major);
  Buffer<double> buffer(block.count * tiling.depth);
  const StridedMatrix columns = matrix.transposed();
  for (Count part = 0; part * tiling.depth < steps.count; ++part) {
    Range some = cut(part, tiling.depth, steps.count);
    some.first += steps.first;
    sums.add(tiling.row_major ? matrix.tile(block, some, buffer.data())
                              : columns.tile(some, block, buffer.data()),
             thin.data + some.first * thin.stride);
  }
  return std::move(sums).finish();
}

void multiply_real(const StridedMatrix& matrix, MatrixIn<double> thin, MatrixOut<double> out) {
  if (out.size() == 0 || matrix.columns.size == 0) return fill_zero(out);
  const Count rows = matrix.rows.size;
  const Count stride = pad_to_lanes(thin.cols());
  const bool needs_packing = stride != thin.cols() || matrix.columns.labels != nullptr;
  const Buffer<double> packed =
      needs_packing ? pack(thin, matrix.columns, stride) : Buffer<double>();
  const Thin factor{needs_packing ? packed.data() : thin.data(), static_cast<int>(thin.cols()),
                    stride};

  const Tiling tiling(matrix, stride);
  Buffer<double> partial(tiling.splits > 1 ? tiling.splits * rows * stride : 0);
  const auto write_rows = [&](Range block, const double* sums) {
    for_each_panel<double>(out.cols(), [&]<class Panel>(Panel, int column) {
      for (Count row = 0; row < block.count; ++row) {
        Panel::load(sums + row * stride + column)
            .store(&out(matrix.rows.label(block.first + row), column));
      }
    });
  };

  parallel_for(tiling.blocks * tiling.splits, [&](Count task) {
    const Count split = task / tiling.blocks;
    const Range block = cut(task % tiling.blocks, tiling.block, rows);
    const Range steps = cut(split, tiling.split, matrix.columns.size);
    Buffer<double> sums = sum_block(matrix, tiling, block, steps, factor);
    if (tiling.splits == 1) return write_rows(block, sums.data());
    std::copy_n(sums.data(), block.count * stride, &partial[(split * rows + block.first) * stride]);
  });

  if (tiling.splits == 1) return;
  MatrixOut<double> parts(partial.data(), tiling.splits * rows, stride);
  parallel_blocks(rows, ceil_div(1 << 15, tiling.splits * stride), [&](Count begin, Count end) {
    for (Count split = 1; split < tiling.splits; ++split) {
      parts.middleRows(begin, end - begin) += parts.middleRows(split * rows + begin, end - begin);
    }
    write_rows({begin, end - begin}, &parts(begin, 0));
  });
}

// The parts lie side by side in memory, so they double whichever axis runs along it.
void multiply_complex(const StridedMatrix& matrix, MatrixIn<Complex> thin, MatrixOut<Complex> out) {
  if (matrix.is_row_major()) {
    return multiply_real(StridedParts(matrix).matrix(), real_form(thin).in(), parts_of(out));
  }
  const Count rank = out.cols();
  OwnedMatrix<Complex> by_part(2 * out.rows(), rank);
  multiply_real(StridedParts(matrix.transposed()).matrix().transposed(), parts_of(thin),
                parts_of(by_part.out()));
  parallel_blocks(out.rows(), ceil_div(1 << 14, rank + 1), [&](Count begin, Count end) {
    for (Count row = begin; row < end; ++row) {
      const Complex* of_real = by_part.row(2 * row);
      const Complex* of_imaginary = of_real + rank;
      for (Count at = 0; at < rank; ++at) {
        out(row, at) = of_real[at] + Complex(-of_imaginary[at].imag(), of_imaginary[at].real());
      }
    }
  });
}

}  // namespace

template <class Scalar>
void multiply(const StridedMatrix& matrix, MatrixIn<Scalar> thin, MatrixOut<Scalar> out) {
  if constexpr (kIsComplex<Scalar>) {
    if (matrix.is_complex()) return multiply_complex(matrix, thin, out);
  }
  multiply_real(matrix, parts_of(thin), parts_of(out));
}

TTALS_INSTANTIATE(multiply);

}  // namespace ttals
