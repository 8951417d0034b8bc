#include "inputs.hpp"

#include <cmath>
#include <map>

#include "sampling/batch.hpp"

namespace ttals::bench {
namespace {

constexpr Count kEvents = 5'000'000;
constexpr Count kEventsPerFibre = 16;
constexpr Count kBlock = Count{1} << 16;

// The popular indices are scattered over the mode, as in real data.
Index zipf_index(Count size, Key seed, Count draw) {
  const double place = std::pow(1 + size / 10.0, DrawStream(seed, draw).uniform());
  return static_cast<Index>(static_cast<Count>(10 * (place - 1)) * 7919 % size);
}

Entries view(const Buffer<Index>& coords, const OwnedValues& values, Count size) {
  Entries entries{{}, view_of(values), size_of(values)};
  for (int mode = 0; mode < 3; ++mode) {
    entries.modes.push_back({coords.data() + mode * entries.count, size});
  }
  return entries;
}

template <class Scalar>
OwnedEntries generate(Count size) {
  Buffer<Index> coords(3 * kEvents);
  parallel_blocks(kEvents, kBlock, [&](Count begin, Count end) {
    for (Count event = begin; event < end; ++event) {
      for (int mode = 0; mode < 3; ++mode) {
        const Count draw = mode == 2 ? event : event / kEventsPerFibre;
        coords[mode * kEvents + event] = zipf_index(size, mode, draw);
      }
    }
  });
  return canonicalize(view(coords, Buffer<Scalar>(kEvents, 1.0), size));
}

}  // namespace

Buffer<double> random_values(Count count, Key seed) {
  Buffer<double> values(count);
  parallel_blocks(count, kBlock, [&](Count begin, Count end) {
    DrawStream stream(seed, begin);
    for (Count at = begin; at < end; ++at) values[at] = 2 * stream.uniform() - 1;
  });
  return values;
}

template <class Scalar>
const Entries& skewed_entries(Count size) {
  static std::map<Count, std::pair<OwnedEntries, Entries>> made;
  auto& [owned, entries] = made[size];
  if (entries.modes.empty()) {
    owned = generate<Scalar>(size);
    entries = view(owned.coords, owned.values, size);
  }
  return entries;
}
TTALS_INSTANTIATE(skewed_entries);

}  // namespace ttals::bench
