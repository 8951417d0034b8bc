#include "dense/slices.hpp"

#include <vector>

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

void transpose(const Complex* slice, int outer, int inner, Complex* to) {
  for (int row = 0; row < outer; ++row) {
    for (int column = 0; column < inner; ++column) to[column * outer + row] = *slice++;
  }
}

// The square is cut into panels of columns, each of which is packed and stays in cache while a
// block of rows passes it.
void transform_real_rows(MatrixOut<double> rows, MatrixIn<double> square) {
  constexpr Count kPanelWidth = 32;
  constexpr Count kSteps = 128;
  const Count width = rows.cols();
  const Count panels = ceil_div(width, kPanelWidth);
  const auto columns_in = [=](Count panel) {
    return std::min(kPanelWidth, width - panel * kPanelWidth);
  };
  Buffer<double> packed(panels * width * kPanelWidth);
  parallel_blocks(panels, ceil_div(1 << 10, width), [&](Count begin, Count end) {
    for (Count panel = begin; panel < end; ++panel) {
      const Count columns = columns_in(panel);
      MatrixOut<double> to(&packed[panel * width * kPanelWidth], width, pad_to_lanes(columns));
      to.setZero();
      to.leftCols(columns) = square.middleCols(panel * kPanelWidth, columns);
    }
  });

  const Count block = std::max<Count>(3, ceil_div(4096, width * kTileUnit)) * kTileUnit;
  parallel_blocks(rows.rows(), block, [&](Count begin, Count end) {
    std::vector<Buffer<double>> products;
    for (Count panel = 0; panel < panels; ++panel) {
      const Count columns = columns_in(panel);
      TileSums sums(end - begin, static_cast<int>(columns), true);
      for (Count step = 0; step < width; step += kSteps) {
        const Count steps = std::min(kSteps, width - step);
        sums.add({&rows(begin, step), end - begin, steps, Eigen::OuterStride<>(width)},
                 &packed[panel * width * kPanelWidth + step * pad_to_lanes(columns)]);
      }
      products.push_back(std::move(sums).finish());
    }
    for (Count panel = 0; panel < panels; ++panel) {
      const Count stride = pad_to_lanes(columns_in(panel));
      for_each_panel<double>(columns_in(panel), [&]<class Panel>(Panel, int column) {
        for (Count row = begin; row < end; ++row) {
          Panel::load(&products[panel][(row - begin) * stride + column])
              .store(&rows(row, panel * kPanelWidth + column));
        }
      });
    }
  });
}

}  // namespace

template <class Scalar>
void add_absorbed(MatrixIn<Scalar> factor, Core<Scalar> core, MatrixOut<Scalar> out) {
  parallel_blocks(core.size, ceil_div(1 << 14, core.outer * core.inner),
                  [&](Count begin, Count end) {
                    Buffer<Scalar> turned((end - begin) * core.outer * core.inner);
                    ProductQueue<AddRow<Scalar>> queue({core.inner, core.outer});
                    for (Count slice = begin; slice < end; ++slice) {
                      Scalar* matrix = &turned[(slice - begin) * core.outer * core.inner];
                      transpose(core.slice(slice), core.outer, core.inner, matrix);
                      for (Count row = 0; row < factor.rows(); ++row) {
                        queue.push({factor.data() + row * core.inner, matrix,
                                    out.data() + (slice * factor.rows() + row) * core.outer});
                      }
                    }
                  });
}

template <class Scalar>
void transform_rows(MatrixOut<Scalar> rows, MatrixIn<Scalar> square) {
  if constexpr (kIsComplex<Scalar>) {
    transform_real_rows(parts_of(rows), real_form(square).in());
  } else {
    transform_real_rows(rows, square);
  }
}

TTALS_INSTANTIATE(add_absorbed);
TTALS_INSTANTIATE(transform_rows);

}  // namespace ttals
