#include "keys/sort.hpp"

#include <array>
#include <bit>

#include "core/partition.hpp"
#include "core/scalar.hpp"

namespace ttals {
namespace {

constexpr int kWidestDigit = 11;
constexpr Count kFitsInCache = Count{1} << 16;

template <class Payload>
struct Pairs {
  Key* keys;
  Payload* payload;

  Pairs from(Count at) const { return {keys + at, payload + at}; }
  void put(Count at, Key key, Payload value) const {
    keys[at] = key;
    payload[at] = value;
  }
  void copy_to(Pairs target, Count count) const {
    std::copy_n(keys, count, target.keys);
    std::copy_n(payload, count, target.payload);
  }
};

template <class Payload>
struct OwnedPairs : Sorted<Payload> {
  explicit OwnedPairs(Count count) : Sorted<Payload>{Buffer<Key>(count), Buffer<Payload>(count)} {}
  Pairs<Payload> view() { return {this->keys.data(), this->payload.data()}; }
};

template <class Payload>
void insertion_sort(Pairs<Payload> pairs, Count count, int low) {
  for (Count next = 1; next < count; ++next) {
    const Key key = pairs.keys[next];
    const Payload value = pairs.payload[next];
    Count at = next;
    for (; at > 0 && pairs.keys[at - 1] >> low > key >> low; --at) {
      pairs.put(at, pairs.keys[at - 1], pairs.payload[at - 1]);
    }
    pairs.put(at, key, value);
  }
}

// `bits` without the high ones that all the keys share.
BitRange differing_bits(const Key* keys, Count count, BitRange bits) {
  Key differences = 0;
  for (Count at = 1; at < count; ++at) differences |= keys[at] ^ keys[0];
  return {bits.low, std::clamp<int>(std::bit_width(differences), bits.low, bits.high)};
}

// Least significant digit first, on one thread.
template <class Payload>
void sort_in_cache(Pairs<Payload> pairs, Count count, BitRange bits) {
  if (count <= 24) return insertion_sort(pairs, count, bits.low);
  bits = differing_bits(pairs.keys, count, bits);
  if (bits.high == bits.low) return;
  const int widest = std::min<int>(kWidestDigit, std::bit_width(static_cast<Key>(count)));
  const int width = ceil_div(bits.high - bits.low, ceil_div(bits.high - bits.low, widest));
  const Key mask = (Key{1} << width) - 1;
  OwnedPairs<Payload> scratch(count);
  Pairs<Payload> source = pairs;
  Pairs<Payload> target = scratch.view();
  std::array<int, (1 << kWidestDigit) + 1> next;
  for (int shift = bits.low; shift < bits.high; shift += width, std::swap(source, target)) {
    std::fill_n(next.begin(), mask + 2, 0);
    for (Count at = 0; at < count; ++at) ++next[(source.keys[at] >> shift & mask) + 1];
    std::partial_sum(next.begin(), next.begin() + mask + 1, next.begin());
    for (Count at = 0; at < count; ++at) {
      target.put(next[source.keys[at] >> shift & mask]++, source.keys[at], source.payload[at]);
    }
  }
  if (source.keys != pairs.keys) source.copy_to(pairs, count);
}

template <class Payload>
void sort_large(Pairs<Payload> pairs, Count count, BitRange bits);

// Sorts each run where it lies. Short ones go to a thread each, and long ones to all threads.
template <class Payload>
void sort_runs(Pairs<Payload> pairs, std::span<const Count> starts, BitRange bits) {
  const auto sort_those = [&](bool short_ones, Count first, Count last) {
    for (Count run = first; run < last; ++run) {
      const Count count = starts[run + 1] - starts[run];
      if ((count <= kFitsInCache) != short_ones) continue;
      (short_ones ? sort_in_cache<Payload> : sort_large<Payload>)(pairs.from(starts[run]), count,
                                                                  bits);
    }
  };
  parallel_runs(starts, Count{1} << 11,
                [&](Count first, Count last) { sort_those(true, first, last); });
  sort_those(false, 0, std::ssize(starts) - 1);
}

// Deals the pairs into `out` by their top digit, then sorts each bucket there. The input keys are
// freed in between, which bounds the peak memory.
template <class Payload, class PayloadAt>
void sort_into(Buffer<Key> keys, PayloadAt payload_at, BitRange bits, Pairs<Payload> out) {
  std::atomic_int high = bits.low;
  parallel_blocks(keys.size(), kFitsInCache, [&](Count begin, Count end) {
    const Count first = std::max<Count>(begin - 1, 0);  // which links each block to the one before
    const int found = differing_bits(&keys[first], end - first, bits).high;
    for (int seen = high; found > seen && !high.compare_exchange_weak(seen, found);) {
    }
  });
  bits.high = high;
  const int wanted = std::bit_width(static_cast<Key>(keys.size() >> 10));
  const int width = std::min({bits.high - bits.low, kWidestDigit, std::max(wanted, 1)});
  const BitRange rest{bits.low, bits.high - width};
  const Count buckets = Count{1} << width;
  Partition digits(
      keys.size(), buckets,
      [in = keys.data(), shift = rest.high % 64, buckets](Count begin, Count end, auto emit) {
        for (Count at = begin; at < end; ++at) {
          emit(in[at] >> shift & (buckets - 1), in[at], at);
        }
      });
  digits.place([=](Count to, Key key, Count from) { out.put(to, key, payload_at(from)); });
  keys = {};
  if (rest.high > rest.low) sort_runs(out, digits.starts(), rest);
}

template <class Payload>
void sort_large(Pairs<Payload> pairs, Count count, BitRange bits) {
  OwnedPairs<Payload> copy(count);
  parallel_blocks(count, kFitsInCache / 4, [&](Count begin, Count end) {
    pairs.from(begin).copy_to(copy.view().from(begin), end - begin);
  });
  const auto payload_at = [payload = copy.payload.data()](Count at) { return payload[at]; };
  sort_into(std::move(copy.keys), payload_at, bits, pairs);
}

template <class Payload, class PayloadAt>
Sorted<Payload> sort(Buffer<Key> keys, PayloadAt payload_at, BitRange bits) {
  OwnedPairs<Payload> out(keys.size());
  sort_into(std::move(keys), payload_at, bits, out.view());
  return {std::move(out.keys), std::move(out.payload)};
}

}  // namespace

template <class Scalar>
Sorted<Scalar> sort_runs_with_values(Buffer<Key> keys, const Scalar* values, BitRange bits,
                                     const Buffer<Count>& runs) {
  if (runs.size() <= 2) {  // one run, which is dealt out with no copy made first
    return sort<Scalar>(std::move(keys), [values](Count at) { return values[at]; }, bits);
  }
  Buffer<Scalar> payload(keys.size());
  parallel_blocks(keys.size(), kFitsInCache, [&](Count begin, Count end) {
    std::copy(values + begin, values + end, &payload[begin]);
  });
  sort_runs<Scalar>({keys.data(), payload.data()}, runs, bits);
  return {std::move(keys), std::move(payload)};
}

Sorted<Count> sort_with_positions(Buffer<Key> keys, BitRange bits) {
  return sort<Count>(std::move(keys), [](Count at) { return at; }, bits);
}

TTALS_INSTANTIATE(sort_runs_with_values);

}  // namespace ttals
