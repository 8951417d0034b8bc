#include "dense/small_products.hpp"

#include "core/row.hpp"

namespace ttals {
namespace {

// The values in a wide panel. A complex one is held twice, as itself and as i times itself.
template <class Scalar>
constexpr int kWide = kIsComplex<Scalar> ? kLanes : kPanel;

template <class Scalar, int Width>
using PanelOf = Row<kParts<Scalar> * Width>;

constexpr int kHeldVectors = kLanes == 8 ? 16 : 8;  // of sums, which is half of the registers
constexpr Count kLongestRun = 32;                   // outer products whose vectors stay in cache
constexpr Count kProductsAhead = 8;                 // between a prefetch and its use
constexpr int kMostFetched = 128;  // numbers of a matrix; the CPU then fetches the rest itself

// How many rows of sums, each this wide, the registers hold. It is a power of two.
template <class Scalar>
constexpr int held_rows(int width) {
  width *= kParts<Scalar>;
  const int vectors = width / kLanes + std::popcount(static_cast<unsigned>(width % kLanes));
  return static_cast<int>(std::bit_floor(unsigned(std::clamp(kHeldVectors / vectors, 1, 8))));
}

template <int N>
constexpr auto kSequence = std::make_integer_sequence<int, N>{};

template <class Scalar>
[[gnu::always_inline]] inline void prefetch_row(const Scalar* values, int count) {
  const double* row = parts_of(values);
  const int length = kParts<Scalar> * count;
  __builtin_prefetch(row + length - 1);
  for (int at = 0; at < length - 1; at += 8) __builtin_prefetch(row + at);
}

template <class Scalar>
[[gnu::always_inline]] inline void prefetch_matrix(const Scalar* matrix, MatrixLayout layout) {
  if (layout.stride == layout.width) {
    return prefetch_row(matrix, std::min(layout.height * layout.width, kMostFetched));
  }
  for (int row = 0; row < layout.height; ++row) __builtin_prefetch(matrix + row * layout.stride);
}

// How many of the products, from the first and at most `most`, share their matrix.
template <class Product>
[[gnu::always_inline]] inline Count run_length(const Product* products, Count most) {
  Count length = 1;
  while (length < most && products[length].matrix == products->matrix) ++length;
  return length;
}

// One panel of a few row products that share their matrix.
template <class Panel, class Scalar, bool Adds, int... P>
[[gnu::always_inline]] inline void multiply_block(const RowProduct<Scalar, Adds>* products,
                                                  MatrixLayout layout, int column,
                                                  std::integer_sequence<int, P...> /*block*/) {
  std::array<Panel, sizeof...(P)> sums;
  const Scalar* line = products->matrix + column;
  for (int step = 0; step < layout.height; ++step, line += layout.stride) {
    const Panel panel = Panel::load(line);
    (sums[P].add(products[P].row[step], panel), ...);
  }
  if constexpr (Adds) {
    (sums[P].add_to(products[P].out + column), ...);
  } else {
    (sums[P].store(products[P].out + column), ...);
  }
}

// One panel of a run of them, in the largest blocks that fit.
template <class Panel, int Block, class Scalar, bool Adds>
[[gnu::always_inline]] inline void multiply_run(const RowProduct<Scalar, Adds>* products,
                                                Count count, MatrixLayout layout, int column) {
  for (; count >= Block; count -= Block, products += Block) {
    multiply_block<Panel>(products, layout, column, kSequence<Block>);
  }
  if constexpr (Block > 1) {
    if (count > 0) multiply_run<Panel, Block / 2>(products, count, layout, column);
  }
}

template <class Scalar, bool Adds>
[[gnu::noinline]] void multiply_wide_panels(const RowProduct<Scalar, Adds>* products, Count count,
                                            MatrixLayout layout) {
  for (int column = 0; column + kWide<Scalar> <= layout.width; column += kWide<Scalar>) {
    multiply_run<PanelOf<Scalar, kWide<Scalar>>, held_rows<Scalar>(kWide<Scalar>)>(products, count,
                                                                                   layout, column);
  }
}

// `Rest` is the number of columns after the last wide panel.
template <int Rest, class Scalar, bool Adds>
void compute_all(std::span<const RowProduct<Scalar, Adds>> products, MatrixLayout layout) {
  const Count size = std::ssize(products);
  for (Count at = 0, count = 0; at < size; at += count) {
    count = layout.is_random ? 1 : run_length(&products[at], std::min<Count>(8, size - at));
    for (Count next = at; next < at + count; ++next) {
      const auto& coming = products[std::min(next + kProductsAhead, size - 1)];
      if (layout.is_random) {
        prefetch_matrix(coming.matrix, layout);
      } else {
        Adds ? prefetch_row(coming.out, layout.width) : prefetch_row(coming.row, layout.height);
      }
    }
    if (layout.width >= kWide<Scalar>) multiply_wide_panels(&products[at], count, layout);
    if constexpr (Rest > 0) {
      multiply_run<PanelOf<Scalar, Rest>, std::min(4, held_rows<Scalar>(Rest))>(
          &products[at], count, layout, layout.width - Rest);
    }
  }
}

// A few rows of one panel, for a run of outer products that share their matrix.
template <class Panel, class Scalar, int... R>
[[gnu::always_inline]] inline void add_block(const AddOuter<Scalar>* products, Count count,
                                             Count stride, int row, int column,
                                             std::integer_sequence<int, R...> /*block*/) {
  Scalar* corner = products->matrix + row * stride + column;
  std::array sums{Panel::load(corner + R * stride)...};
  for (const AddOuter<Scalar>& product : std::span(products, count)) {
    const Panel right = Panel::load(product.right + column);
    (sums[R].add(product.left[row + R], right), ...);
  }
  (sums[R].store(corner + R * stride), ...);
}

// One panel, from `row` down, in the largest blocks that fit.
template <class Panel, int Block, class Scalar>
[[gnu::always_inline]] inline void add_panel(const AddOuter<Scalar>* products, Count count,
                                             MatrixLayout layout, int row, int column) {
  for (; row + Block <= layout.height; row += Block) {
    add_block<Panel>(products, count, layout.stride, row, column, kSequence<Block>);
  }
  if constexpr (Block > 1) {
    if (row < layout.height) add_panel<Panel, Block / 2>(products, count, layout, row, column);
  }
}

template <class Scalar>
[[gnu::noinline]] void add_wide_panel(const AddOuter<Scalar>* products, Count count,
                                      MatrixLayout layout, int column) {
  add_panel<PanelOf<Scalar, kWide<Scalar>>, held_rows<Scalar>(kWide<Scalar>)>(products, count,
                                                                              layout, 0, column);
}

template <int Rest, class Scalar>
void compute_all(std::span<const AddOuter<Scalar>> products, MatrixLayout layout) {
  const Count size = std::ssize(products);
  for (Count at = 0, count = 0; at < size; at += count) {
    count = run_length(&products[at], std::min(kLongestRun, size - at));
    const Count ahead = std::max(count, kProductsAhead);
    for (Count next = at; next < at + count; ++next) {
      const AddOuter<Scalar>& coming = products[std::min(next + ahead, size - 1)];
      if (layout.is_random) {
        prefetch_matrix(coming.matrix, layout);
      } else {
        prefetch_row(coming.left, layout.height);
        prefetch_row(coming.right, layout.width);
      }
    }
    for (int column = 0; column + kWide<Scalar> <= layout.width; column += kWide<Scalar>) {
      add_wide_panel(&products[at], count, layout, column);
    }
    if constexpr (Rest > 0) {
      add_panel<PanelOf<Scalar, Rest>, held_rows<Scalar>(Rest)>(&products[at], count, layout, 0,
                                                                layout.width - Rest);
    }
  }
}

}  // namespace

template <class Product>
void compute(std::span<const Product> products, MatrixLayout layout) {
  constexpr int kWidths = kWide<std::remove_cvref_t<decltype(*products[0].matrix)>>;
  [&]<int... Rest>(std::integer_sequence<int, Rest...>) {
    (void)((layout.width % kWidths == Rest && (compute_all<Rest>(products, layout), true)) || ...);
  }(kSequence<kWidths>);
}

template void compute(std::span<const SetRow<double>>, MatrixLayout);
template void compute(std::span<const AddRow<double>>, MatrixLayout);
template void compute(std::span<const AddOuter<double>>, MatrixLayout);
template void compute(std::span<const SetRow<Complex>>, MatrixLayout);
template void compute(std::span<const AddRow<Complex>>, MatrixLayout);
template void compute(std::span<const AddOuter<Complex>>, MatrixLayout);

}  // namespace ttals
