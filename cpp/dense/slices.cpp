#include "dense/slices.hpp"

#include "core/buffer.hpp"
#include "core/row.hpp"
#include "dense/small_products.hpp"
#include "dense/tile_product.hpp"

namespace ttals {
namespace {

// (inner, outer) to = slice.T, in square tiles as far as they go.
void transpose(const double* slice, int outer, int inner, double* to) {
  const int rows = outer / kLanes * kLanes;
  const int columns = inner / kLanes * kLanes;
  for (int row = 0; row < rows; row += kLanes) {
    for (int column = 0; column < columns; column += kLanes) {
      transpose_square(slice + row * inner + column, inner, to + column * outer + row, outer);
    }
  }
  for (int row = columns == inner ? rows : 0; row < outer; ++row) {
    for (int column = row < rows ? columns : 0; column < inner; ++column) {
      to[column * outer + row] = slice[row * inner + column];
    }
  }
}

}  // namespace

void add_absorbed(MatrixIn factor, Core core, MatrixOut out) {
  parallel_blocks(
      core.size, ceil_div(1 << 14, core.outer * core.inner), [&](Count begin, Count end) {
        Buffer<double> turned((end - begin) * core.outer * core.inner);
        ProductQueue<AddRow> queue({core.inner, core.outer});
        for (Count slice = begin; slice < end; ++slice) {
          double* matrix = &turned[(slice - begin) * core.outer * core.inner];
          transpose(core.slice(slice), core.outer, core.inner, matrix);
          for (Count row = 0; row < factor.rows(); ++row) {
            queue.push({factor.data() + row * core.inner, matrix,
                        out.data() + (slice * factor.rows() + row) * core.outer});
          }
        }
      });
}

void transform_rows(MatrixOut rows, MatrixIn square) {
  const Count width = rows.cols();
  const Count stride = pad_to_lanes(width);
  Buffer<double> padded(width * stride, 0.0);
  MatrixOut(padded.data(), width, stride).leftCols(width) = square;
  const Count block = ceil_div(4096, width * kTileUnit) * kTileUnit;
  parallel_blocks(rows.rows(), block, [&](Count begin, Count end) {
    TileSums sums(end - begin, static_cast<int>(width), true);
    sums.add({&rows(begin, 0), end - begin, width, Eigen::OuterStride<>(width)}, padded.data());
    const Buffer<double> product = std::move(sums).finish();
    for_each_panel(width, [&]<class Panel>(Panel, int column) {
      for (Count row = begin; row < end; ++row) {
        Panel::load(&product[(row - begin) * stride + column]).store(&rows(row, column));
      }
    });
  });
}

}  // namespace ttals
