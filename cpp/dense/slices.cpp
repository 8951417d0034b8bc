#include "dense/slices.hpp"

#include "core/buffer.hpp"
#include "core/row.hpp"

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
        for (Count slice = begin; slice < end; ++slice) {
          transpose(core.slice(slice), core.outer, core.inner,
                    &turned[(slice - begin) * core.outer * core.inner]);
        }
        for_each_panel(
            core.outer, [=, from = turned.data(), to = out.data()]<class Panel>(Panel, int column) {
              const Count rows = factor.rows();
              for (Count slice = begin; slice < end; ++slice) {
                const double* matrix = from + (slice - begin) * core.outer * core.inner + column;
                for (Count row = 0; row < rows; ++row) {
                  times<Panel>(factor.data() + row * core.inner, core.inner, matrix, core.outer)
                      .add_to(to + (slice * rows + row) * core.outer + column);
                }
              }
            });
      });
}

}  // namespace ttals
