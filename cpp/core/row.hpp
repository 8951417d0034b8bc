// Short rows of values held in vector registers.
#pragma once

#include <algorithm>
#include <bit>
#include <utility>

#include "core/scalar.hpp"
#include "core/vector.hpp"

namespace ttals {

// Exactly N doubles, in the widest vectors that fit: 13 is 8 + 4 + 1. It starts at zero. They are
// N real values, or the parts of N / 2 complex ones.
template <int N>
struct Row {
  static constexpr int kHead = static_cast<int>(std::bit_floor(unsigned{std::min(N, kLanes)}));
  Vector<kHead> head{};
#ifdef _MSC_VER
  [[msvc::no_unique_address]] Row<N - kHead> tail;
#else
  [[no_unique_address]] Row<N - kHead> tail;
#endif

  template <class Scalar>
  [[gnu::always_inline]] static Row load(const Scalar* from) {
    return {load_vector<kHead>(parts_of(from)), Row<N - kHead>::load(parts_of(from) + kHead)};
  }
  template <class Scalar>
  [[gnu::always_inline]] void store(Scalar* to) const {
    store_vector<kHead>(head, parts_of(to));
    tail.store(parts_of(to) + kHead);
  }
  [[gnu::always_inline]] void add(double factor, const Row& other) {
    head += factor * other.head;
    tail.add(factor, other.tail);
  }
  [[gnu::always_inline]] void add(Complex factor, const Row& other) {
    add(factor.real(), other);
    add(factor.imag(), other.conjugated().swapped());  // i times it
  }
  [[gnu::always_inline]] void add_squares(const Row& other) {
    head += other.head * other.head;
    tail.add_squares(other.tail);
  }
  // The sum of the products of the values, with no conjugate.
  template <class Scalar = double>
  [[gnu::always_inline]] Scalar dot(const Row& other) const {
    if constexpr (kIsComplex<Scalar>) {
      return {dot(other.conjugated()), dot(other.swapped())};
    } else {
      return sum_lanes<kHead>(head * other.head) + tail.dot(other.tail);
    }
  }
  // to += factor * this
  template <class Scalar, class Factor = double>
  [[gnu::always_inline]] void add_to(Scalar* to, Factor factor = 1.0) const {
    Row sum = load(to);
    sum.add(factor, *this);
    sum.store(to);
  }

  [[gnu::always_inline]] Row conjugated() const {
    return {conjugate_lanes<kHead>(head), tail.conjugated()};
  }
  // With the two parts of each value exchanged.
  [[gnu::always_inline]] Row swapped() const { return {swap_pairs<kHead>(head), tail.swapped()}; }
};

template <>
struct Row<0> {
  static Row load(const double* /*from*/) { return {}; }
  void store(double* /*to*/) const {}
  void add(double /*factor*/, const Row& /*other*/) {}
  void add_squares(const Row& /*other*/) {}
  double dot(const Row& /*other*/) const { return 0; }
  Row conjugated() const { return {}; }
  Row swapped() const { return {}; }
};

constexpr int kPanel = 16;  // There is a kernel for every width up to this many doubles.

// Covers `width` columns by calls of body(Row<N>{}, first column). This is how one kernel is
// specialised for each small rank and still serves any rank. High ranks get panels of up to eight
// vectors, so that a row from memory is read at one go.
template <class Scalar, class Body>
void for_each_panel(int width, const Body& body) {
  constexpr int kPerVector = kLanes / kParts<Scalar>;
  constexpr int kPerPanel = kPanel / kParts<Scalar>;
  int first = 0;
  if constexpr (8 * kLanes > kPanel) {
    for (; width - first >= 8 * kPerVector; first += 8 * kPerVector) body(Row<8 * kLanes>{}, first);
  }
  if constexpr (4 * kLanes > kPanel) {
    for (; width - first >= 4 * kPerVector; first += 4 * kPerVector) body(Row<4 * kLanes>{}, first);
  }
  for (; first < width; first += kPerPanel) {
    const int columns = std::min(kPerPanel, width - first);
    [&]<int... N>(std::integer_sequence<int, N...>) {
      (void)((columns == N + 1 && (body(Row<(N + 1) * kParts<Scalar>>{}, first), true)) || ...);
    }(std::make_integer_sequence<int, kPerPanel>{});
  }
}

// Asks for every cache line of a panel.
template <int N, class Scalar>
[[gnu::always_inline]] inline void prefetch(Row<N> /*panel*/, const Scalar* values) {
  const double* at = parts_of(values);
#pragma GCC unroll 8
  for (int line = 0; line < N; line += 8) __builtin_prefetch(at + line);
  if constexpr (!std::has_single_bit(unsigned{N})) __builtin_prefetch(at + N - 1);
}

}  // namespace ttals
