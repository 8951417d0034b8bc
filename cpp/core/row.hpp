// Short rows of doubles held in vector registers, and the two small products built on them.
#pragma once

#include <algorithm>
#include <bit>
#include <utility>

#include "core/vector.hpp"

namespace ttals {

// Exactly N doubles, in the widest vectors that fit: 13 is 8 + 4 + 1. It starts at zero.
template <int N>
struct Row {
  static constexpr int kHead = static_cast<int>(std::bit_floor(unsigned{std::min(N, kLanes)}));
  Vector<kHead> head{};
  [[no_unique_address]] Row<N - kHead> tail;

  [[gnu::always_inline]] static Row load(const double* from) {
    return {load_vector<kHead>(from), Row<N - kHead>::load(from + kHead)};
  }
  [[gnu::always_inline]] void store(double* to) const {
    store_vector<kHead>(head, to);
    tail.store(to + kHead);
  }
  [[gnu::always_inline]] void add(double factor, const Row& other) {
    head += factor * other.head;
    tail.add(factor, other.tail);
  }
  [[gnu::always_inline]] void add_squares(const Row& other) {
    head += other.head * other.head;
    tail.add_squares(other.tail);
  }
  [[gnu::always_inline]] double dot(const Row& other) const {
    return sum_lanes<kHead>(head * other.head) + tail.dot(other.tail);
  }
  // to[0..N) += factor * this
  [[gnu::always_inline]] void add_to(double* to, double factor = 1.0) const {
    Row sum = load(to);
    sum.add(factor, *this);
    sum.store(to);
  }
};

template <>
struct Row<0> {
  static Row load(const double* /*from*/) { return {}; }
  void store(double* /*to*/) const {}
  void add(double /*factor*/, const Row& /*other*/) {}
  void add_squares(const Row& /*other*/) {}
  double dot(const Row& /*other*/) const { return 0; }
};

constexpr int kWidestPanel = 16;

// Covers `width` columns by calls of body(Row<N>{}, first column). This is how one kernel is
// specialised for each small rank and still serves any rank.
template <class Body>
void for_each_panel(int width, const Body& body) {
  for (int first = 0; first < width; first += kWidestPanel) {
    const int columns = std::min(kWidestPanel, width - first);
    [&]<int... N>(std::integer_sequence<int, N...>) {
      (void)((columns == N + 1 && (body(Row<N + 1>{}, first), true)) || ...);
    }(std::make_integer_sequence<int, kWidestPanel>{});
  }
}

// x @ matrix, for one panel of a matrix with `rows` rows that lie `stride` apart.
template <class Panel>
[[gnu::always_inline]] inline Panel times(const double* x, int rows, const double* matrix,
                                          Count stride) {
  Panel sum;
  for (int row = 0; row < rows; ++row) sum.add(x[row], Panel::load(matrix + row * stride));
  return sum;
}

// matrix += outer(x, y), for one such panel.
template <class Panel>
[[gnu::always_inline]] inline void add_outer(const double* x, int rows, const Panel& y,
                                             double* matrix, Count stride) {
  for (int row = 0; row < rows; ++row) y.add_to(matrix + row * stride, x[row]);
}

// Asks for every cache line of a panel.
template <int N>
[[gnu::always_inline]] inline void prefetch(Row<N> /*panel*/, const double* at) {
  __builtin_prefetch(at);
  if constexpr (N > 8) __builtin_prefetch(at + 8);
  if constexpr (8 % N != 0 && N != 16) __builtin_prefetch(at + N - 1);
}

}  // namespace ttals
