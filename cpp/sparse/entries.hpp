// A sparse tensor as a list of entries, and bringing that list into canonical form.
#pragma once

#include "core/buffer.hpp"
#include "core/values.hpp"
#include "keys/packing.hpp"

namespace ttals {

// Canonical entries are in lexicographic order, without repeats. The indexes rely on that.
struct Entries {
  Columns modes;
  Values values;
  Count count;

  int order() const { return static_cast<int>(modes.size()); }
  std::vector<Count> shape() const;
};

struct Survey {
  bool canonical = true;
  bool in_bounds = true;
  bool finite = true;
};

Survey survey(const Entries& entries);

struct OwnedEntries {
  Buffer<Index> coords;  // (order, count)
  OwnedValues values;
};

// Makes `count` entries with the modes and the type of `entries`, by a call of
// fill(their values, the new coords, the new values).
template <class Fill>
OwnedEntries make_entries(const Entries& entries, Count count, const Fill& fill) {
  const auto make = [&]<class Scalar>(const Scalar* from) -> OwnedEntries {
    Buffer<Index> coords(entries.order() * count);
    Buffer<Scalar> values(count);
    fill(from, coords.data(), values.data());
    return {std::move(coords), std::move(values)};
  };
  return std::visit(make, entries.values);
}

// Sorts the entries, and adds up repeats in the order given.
OwnedEntries canonicalize(const Entries& entries);

// Where each distinct tuple of the first `length` modes starts among canonical entries, and then
// their count.
Buffer<Count> find_prefixes(const Entries& entries, int length);

struct Buckets {
  OwnedEntries entries;
  std::vector<Count> starts;  // of each bucket, and then the count
};

// Deals the entries, in their order, into the stretches of the lexicographic order that sorted
// `splitters` cut. An entry that equals a splitter goes after it.
Buckets deal(const Entries& entries, const Entries& splitters);

}  // namespace ttals
