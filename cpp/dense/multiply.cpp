#include "dense/multiply.hpp"

#include <array>

#include "core/buffer.hpp"
#include "core/row.hpp"

namespace ttals {
namespace {

// The kernel keeps kHeight x 2 vectors of sums in registers.
constexpr int kHeight = kLanes == 8 ? 8 : 4;
constexpr int kWidth = 2 * kLanes;

// Entry (row, step) lies at data[row * row_stride + step * step_stride].
struct Factor {
  const double* data;
  Count rows, steps;
  Count row_stride, step_stride;
};

// sums += factor @ thin, for one panel. Both have rows `stride` apart, and `sums` has spare rows
// up to a multiple of kHeight.
template <class Panel>
void multiply_panel(const Factor& factor, const double* thin, double* sums, Count stride) {
  for (Count first = 0; first < factor.rows; first += kHeight, sums += kHeight * stride) {
    [&]<int... R>(std::integer_sequence<int, R...>) {
      const std::array lines{factor.data +
                             std::min(first + R, factor.rows - 1) * factor.row_stride...};
      std::array held{Panel::load(sums + R * stride)...};
      for (Count step = 0, steps = factor.steps; step < steps; ++step) {
        const Panel row = Panel::load(thin + step * stride);
        (held[R].add(lines[R][step * factor.step_stride], row), ...);
      }
      (held[R].store(sums + R * stride), ...);
    }(std::make_integer_sequence<int, kHeight>{});
  }
}

void multiply_tile(const Factor& factor, const double* thin, double* sums, Count stride) {
  Count column = 0;
  for (; column + kWidth <= stride; column += kWidth) {
    multiply_panel<Row<kWidth>>(factor, thin + column, sums + column, stride);
  }
  if (column < stride) multiply_panel<Row<kLanes>>(factor, thin + column, sums + column, stride);
}

// The thin factor with its rows in the order of `steps`, and padded to whole vectors.
Buffer<double> pack(MatrixIn thin, const Axis& steps, Count stride) {
  Buffer<double> packed(steps.size * stride);
  parallel_blocks(steps.size, ceil_div(1 << 15, stride), [&](Count begin, Count end) {
    std::fill(&packed[begin * stride], &packed[end * stride], 0.0);
    for_each_panel(thin.cols(), [&]<class Panel>(Panel, int column) {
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
    block = ceil_div(block, kHeight) * kHeight;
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

}  // namespace

void multiply(const StridedMatrix& matrix, MatrixIn thin, MatrixOut out) {
  if (out.size() == 0 || matrix.columns.size == 0) return fill_zero(out);
  const Count rows = matrix.rows.size;
  const Count stride = pad_to_lanes(thin.cols());
  const bool needs_packing = stride != thin.cols() || matrix.columns.labels != nullptr;
  const Buffer<double> packed =
      needs_packing ? pack(thin, matrix.columns, stride) : Buffer<double>();
  const double* factor = needs_packing ? packed.data() : thin.data();

  const Tiling tiling(matrix, stride);
  const StridedMatrix lines = tiling.row_major ? matrix : matrix.transposed();
  Buffer<double> partial(tiling.splits > 1 ? tiling.splits * rows * stride : 0);
  const auto write_rows = [&](Range block, const double* sums) {
    for_each_panel(out.cols(), [&]<class Panel>(Panel, int column) {
      for (Count row = 0; row < block.count; ++row) {
        Panel::load(sums + row * stride + column)
            .store(&out(matrix.rows.label(block.first + row), column));
      }
    });
  };

  parallel_for(tiling.blocks * tiling.splits, [&](Count task) {
    const Count split = task / tiling.blocks;
    const Count first_row = task % tiling.blocks * tiling.block;
    const Range block{first_row, std::min(tiling.block, rows - first_row)};
    const Count last_step = std::min(matrix.columns.size, (split + 1) * tiling.split);
    Buffer<double> sums(tiling.block * stride, 0.0);
    Buffer<double> buffer(tiling.block * tiling.depth);
    for (Count step = split * tiling.split; step < last_step; step += tiling.depth) {
      const Range steps{step, std::min(tiling.depth, last_step - step)};
      const Tile tile = tiling.row_major ? lines.tile(block, steps, buffer.data())
                                         : lines.tile(steps, block, buffer.data());
      Factor view{tile.data(), block.count, steps.count, tile.outerStride(), 1};
      if (!tiling.row_major) std::swap(view.row_stride, view.step_stride);
      multiply_tile(view, factor + step * stride, sums.data(), stride);
    }
    if (tiling.splits == 1) return write_rows(block, sums.data());
    std::copy_n(sums.data(), block.count * stride, &partial[(split * rows + first_row) * stride]);
  });

  if (tiling.splits == 1) return;
  MatrixOut parts(partial.data(), tiling.splits * rows, stride);
  parallel_blocks(rows, ceil_div(1 << 15, tiling.splits * stride), [&](Count begin, Count end) {
    for (Count split = 1; split < tiling.splits; ++split) {
      parts.middleRows(begin, end - begin) += parts.middleRows(split * rows + begin, end - begin);
    }
    write_rows({begin, end - begin}, &parts(begin, 0));
  });
}

}  // namespace ttals
