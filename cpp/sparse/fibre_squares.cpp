#include "sparse/fibre_squares.hpp"

#include <array>

#include "core/parallel.hpp"

namespace ttals {

Buffer<double> fibre_squares(const Entries& entries, std::span<const Key> multipliers, int bits,
                             double scale) {
  constexpr Count kBlock = 1024;
  const Count size = Count{entries.order()} << bits;
  const Count parts = std::clamp<Count>(entries.count >> (bits + 4), 1, 16);
  Buffer<double> sums(parts * size, 0.0);
  parallel_for(parts, [&](Count part) {
    std::array<Key, kBlock> hashes;
    std::array<double, kBlock> squares;
    const Count end = entries.count * (part + 1) / parts;
    for (Count first = entries.count * part / parts; first < end; first += kBlock) {
      const Count count = std::min(kBlock, end - first);
      const auto find_squares = [&](const auto* values) {
        for (Count at = 0; at < count; ++at) squares[at] = squared(values[first + at] / scale);
      };
      std::visit(find_squares, entries.values);
      hashes.fill(0);
      for (int mode = 0; mode < entries.order(); ++mode) {
        const Index* indices = entries.modes[mode].indices + first;
        for (Count at = 0; at < count; ++at) hashes[at] += multipliers[mode] * indices[at];
      }
      for (int mode = 0; mode < entries.order(); ++mode) {
        const Index* indices = entries.modes[mode].indices + first;
        const Key multiplier = multipliers[mode];
        double* buckets = &sums[part * size + (Count{mode} << bits)];
        for (Count at = 0; at < count; ++at) {
          buckets[(hashes[at] - multiplier * indices[at]) >> (64 - bits)] += squares[at];
        }
      }
    }
  });
  Buffer<double> total(size, 0.0);
  for (Count at = 0; at < parts * size; at += size) {
    for (Count bucket = 0; bucket < size; ++bucket) total[bucket] += sums[at + bucket];
  }
  return total;
}

}  // namespace ttals
