#include "dense/tile_product.hpp"

#include <array>

#include "core/row.hpp"

namespace ttals {
namespace {

// The kernel keeps up to kHeight x 2 vectors of sums in registers.
constexpr int kHeight = kLanes == 8 ? 8 : 6;
constexpr int kWidth = 2 * kLanes;
constexpr int kColumnsAhead = 48;
constexpr Count kInCache = Count{1} << 15;  // numbers of `right`, which each few rows read again

// out += left @ right, with `left` read one number at a time and the others by vectors.
struct Product {
  Count height, width, steps;  // the width is a multiple of kLanes
  const double* left;
  Count left_row, left_step;
  const double* right;
  Count right_step;
  double* out;
  Count out_row;
};

template <class Panel, bool Streams, int... R>
[[gnu::always_inline]] inline void multiply_panel(const Product& product, Count row, Count column,
                                                  std::integer_sequence<int, R...> /*rows*/) {
  const double* left = product.left + row * product.left_row;
  const double* right = product.right + column;
  double* out = product.out + row * product.out_row + column;
  std::array held{Panel::load(out + R * product.out_row)...};
  for (Count step = 0; step < product.steps; ++step) {
    const Panel line = Panel::load(right);
    if constexpr (Streams) prefetch(line, right + kColumnsAhead);
    (held[R].add(left[R * product.left_row], line), ...);
    left += product.left_step;
    right += product.right_step;
  }
  (held[R].store(out + R * product.out_row), ...);
}

template <int Height, bool Streams>
void multiply_rows(const Product& product, Count row) {
  if constexpr (Height > 1) {
    if (product.height - row < Height) return multiply_rows<Height - 1, Streams>(product, row);
  }
  constexpr auto rows = std::make_integer_sequence<int, Height>{};
  Count column = 0;
  for (; column + kWidth <= product.width; column += kWidth) {
    multiply_panel<Row<kWidth>, Streams>(product, row, column, rows);
  }
  if (column < product.width) multiply_panel<Row<kLanes>, Streams>(product, row, column, rows);
}

// `Streams` says that `right` comes from memory, in more lines than the CPU would fetch ahead.
template <bool Streams = false>
void run(const Product& product) {
  const Count steps = Streams ? product.steps : std::max<Count>(16, kInCache / (product.width + 1));
  for (Count first = 0; first < product.steps; first += steps) {
    Product some = product;
    some.steps = std::min(steps, product.steps - first);
    some.left += first * product.left_step;
    some.right += first * product.right_step;
    for (Count row = 0; row < some.height; row += kHeight)
      multiply_rows<kHeight, Streams>(some, row);
  }
}

}  // namespace

TileSums::TileSums(Count rows, int rank, bool row_major)
    : rows_(rows),
      rank_(rank),
      stride_(pad_to_lanes(rank)),
      row_major_(row_major),
      turned_rows_(row_major || rows < rank ? 0 : rows / kLanes * kLanes),
      turned_(rank * turned_rows_, 0.0),
      sums_(rows * stride_, 0.0) {}

void TileSums::add(const Tile& tile, const double* thin) {
  const Count line = tile.outerStride();
  if (row_major_) {
    return run(
        {rows_, stride_, tile.cols(), tile.data(), line, 1, thin, stride_, sums_.data(), stride_});
  }
  run<true>({rank_, turned_rows_, tile.rows(), thin, 1, stride_, tile.data(), line, turned_.data(),
             turned_rows_});
  run({rows_ - turned_rows_, stride_, tile.rows(), tile.data() + turned_rows_, 1, line, thin,
       stride_, sums_.data() + turned_rows_ * stride_, stride_});
}

Buffer<double> TileSums::finish() && {
  MatrixOut<double>(sums_.data(), rows_, stride_).topLeftCorner(turned_rows_, rank_) =
      MatrixIn<double>(turned_.data(), rank_, turned_rows_).transpose();
  return std::move(sums_);
}

}  // namespace ttals
