// The vector registers of the level that is being compiled, through GCC's and Clang's extension.
#pragma once

#include <utility>

#include "core/types.hpp"

namespace ttals {

#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif

constexpr Count pad_to_lanes(Count width) { return ceil_div(width, kLanes) * kLanes; }

template <int Lanes>
struct VectorOf {
  using Type [[gnu::vector_size(Lanes * sizeof(double))]] = double;
  // Unlike memcpy, a store through this cannot change an integer or a pointer, so the compiler
  // keeps those in registers.
  using Unaligned [[gnu::aligned(alignof(double))]] = Type;
};
template <>
struct VectorOf<1> {
  using Type = double;
  using Unaligned = double;
};

template <int Lanes = kLanes>
using Vector = typename VectorOf<Lanes>::Type;

template <int Lanes = kLanes>
[[gnu::always_inline]] inline Vector<Lanes> load_vector(const double* from) {
  return *reinterpret_cast<const typename VectorOf<Lanes>::Unaligned*>(from);
}

template <int Lanes = kLanes>
[[gnu::always_inline]] inline void store_vector(Vector<Lanes> vector, double* to) {
  *reinterpret_cast<typename VectorOf<Lanes>::Unaligned*>(to) = vector;
}

template <int Lanes>
[[gnu::always_inline]] inline double sum_lanes(Vector<Lanes> vector) {
  if constexpr (Lanes == 1) {
    return vector;
  } else {
    double lanes[Lanes];
    store_vector<Lanes>(vector, lanes);
    constexpr int kHalf = Lanes / 2;
    return sum_lanes<kHalf>(load_vector<kHalf>(lanes) + load_vector<kHalf>(lanes + kHalf));
  }
}

// Takes each pair of lanes for a complex number.
template <int Lanes>
[[gnu::always_inline]] inline Vector<Lanes> conjugate_lanes(Vector<Lanes> vector) {
  return [&]<int... Lane>(std::integer_sequence<int, Lane...>) {
    return vector * Vector<Lanes>{(Lane % 2 == 0 ? 1.0 : -1.0)...};
  }(std::make_integer_sequence<int, Lanes>{});
}

template <int Lanes>
[[gnu::always_inline]] inline Vector<Lanes> swap_pairs(Vector<Lanes> vector) {
  return [&]<int... Lane>(std::integer_sequence<int, Lane...>) {
    return Vector<Lanes>{vector[Lane ^ 1]...};
  }(std::make_integer_sequence<int, Lanes>{});
}

// Every other lane of `a` and then of `b`, from lane `First`.
template <int First>
[[gnu::always_inline]] inline Vector<> alternate_lanes(Vector<> a, Vector<> b) {
  return [&]<int... Lane>(std::integer_sequence<int, Lane...>) {
#if __has_builtin(__builtin_shufflevector)
    return __builtin_shufflevector(a, b, (2 * Lane + First)...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){(2 * Lane + First)...});
#endif
  }(std::make_integer_sequence<int, kLanes>{});
}

// Lane k of the result is the sum of the lanes of vectors[k].
template <int Width = kLanes>
[[gnu::always_inline]] inline Vector<> sum_each(const Vector<>* vectors) {
  if constexpr (Width == 1) {
    return vectors[0];
  } else {
    const Vector<> a = sum_each<Width / 2>(vectors);
    const Vector<> b = sum_each<Width / 2>(vectors + Width / 2);
    return alternate_lanes<0>(a, b) + alternate_lanes<1>(a, b);
  }
}

// Of kLanes rows and columns. Each round moves one bit of an entry's column number into its row's.
[[gnu::always_inline]] inline void transpose_square(const double* from, Count from_stride,
                                                    double* to, Count to_stride) {
  Vector<> rows[kLanes];
  Vector<> next[kLanes];
  for (int row = 0; row < kLanes; ++row) rows[row] = load_vector(from + row * from_stride);
  for (int round = 1; round < kLanes; round *= 2) {
    for (int pair = 0; pair < kLanes / 2; ++pair) {
      next[pair] = alternate_lanes<0>(rows[2 * pair], rows[2 * pair + 1]);
      next[pair + kLanes / 2] = alternate_lanes<1>(rows[2 * pair], rows[2 * pair + 1]);
    }
    for (int row = 0; row < kLanes; ++row) rows[row] = next[row];
  }
  for (int row = 0; row < kLanes; ++row) store_vector(rows[row], to + row * to_stride);
}

}  // namespace ttals
