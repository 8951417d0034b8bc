// Short rows of doubles held in vector registers.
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

constexpr int kPanel = 16;  // There is a kernel for every width up to this.

// Covers `width` columns by calls of body(Row<N>{}, first column). This is how one kernel is
// specialised for each small rank and still serves any rank. High ranks get panels of up to eight
// vectors, so that a row from memory is read at one go.
template <class Body>
void for_each_panel(int width, const Body& body) {
  int first = 0;
  if constexpr (8 * kLanes > kPanel) {
    for (; width - first >= 8 * kLanes; first += 8 * kLanes) body(Row<8 * kLanes>{}, first);
  }
  if constexpr (4 * kLanes > kPanel) {
    for (; width - first >= 4 * kLanes; first += 4 * kLanes) body(Row<4 * kLanes>{}, first);
  }
  for (; first < width; first += kPanel) {
    const int columns = std::min(kPanel, width - first);
    [&]<int... N>(std::integer_sequence<int, N...>) {
      (void)((columns == N + 1 && (body(Row<N + 1>{}, first), true)) || ...);
    }(std::make_integer_sequence<int, kPanel>{});
  }
}

// Asks for every cache line of a panel.
template <int N>
[[gnu::always_inline]] inline void prefetch(Row<N> /*panel*/, const double* at) {
#pragma GCC unroll 8
  for (int line = 0; line < N; line += 8) __builtin_prefetch(at + line);
  if constexpr (!std::has_single_bit(unsigned{N})) __builtin_prefetch(at + N - 1);
}

}  // namespace ttals
