// A tensor's values, of a type that is known at run time. Most work on entries is on their indices,
// and is compiled once. Only the loops that touch the values visit these variants.
#pragma once

#include <variant>

#include "core/buffer.hpp"
#include "core/scalar.hpp"

namespace ttals {

using Values = std::variant<const double*, const Complex*>;
using OwnedValues = std::variant<Buffer<double>, Buffer<Complex>>;

inline bool are_complex(Values values) { return std::holds_alternative<const Complex*>(values); }

inline Values view_of(const OwnedValues& owned) {
  return std::visit([](const auto& buffer) -> Values { return buffer.data(); }, owned);
}

inline Count size_of(const OwnedValues& owned) {
  return std::visit([](const auto& buffer) { return buffer.size(); }, owned);
}

// One value as `Scalar`, which must be able to hold it.
template <class Scalar>
Scalar value_at(Values values, Count at) {
  if constexpr (kIsComplex<Scalar>) {
    if (are_complex(values)) return std::get<const Complex*>(values)[at];
  }
  return std::get<const double*>(values)[at];
}

// Some values as `Scalar`: where they lie, or else widened into `room`.
template <class Scalar>
const Scalar* values_as(Values values, Range some, Buffer<Scalar>& room) {
  if (const auto* own = std::get_if<const Scalar*>(&values)) return *own + some.first;
  room = Buffer<Scalar>(some.count);
  std::copy_n(std::get<const double*>(values) + some.first, some.count, room.data());
  return room.data();
}

}  // namespace ttals
