#include "index/fibre_index.hpp"

#include "core/parallel.hpp"
#include "index/value_codes.hpp"

namespace ttals {
namespace {

template <class Number>
void check_below(Count limit, const Number* numbers, Count count) {
  Number largest = 0;
  for (Count at = 0; at < count; ++at) largest = std::max(largest, numbers[at]);
  if (largest >= limit) throw Damage("an index or a code is out of range");
}

}  // namespace

Buffer<Range> FibreIndex::find(const Index* tuples, Count count) const {
  const KeyLayout layout(shape, mode);
  const Count others = std::ssize(shape) - 1;
  Buffer<Word> wanted(count * layout.words());
  parallel_blocks(count, 4096, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      layout.pack([&](Count other) { return tuples[at * others + other]; },
                  &wanted[at * layout.words()]);
    }
  });
  Buffer<Range> found = directory.find(wanted, slices.size);
  slices.fetch(found);
  values.fetch(found);
  return found;
}

void FibreIndex::decode(Range stretch, Node* indices, double* numbers) const {
  const auto [first, count] = stretch;
  if (slices.item_bytes == 2) {
    std::copy_n(slices.as<std::uint16_t>() + first, count, indices);
  } else {
    std::copy_n(slices.as<Node>() + first, count, indices);
  }
  check_below(shape[mode], indices, count);
  if (values.item_bytes == sizeof(Code)) {
    const Code* codes = values.as<Code>() + first;
    check_below(std::ssize(table), codes, count);
    for (Count at = 0; at < count; ++at) numbers[at] = table[codes[at]];
  } else {
    std::copy_n(values.as<double>() + first, count, numbers);
  }
}

}  // namespace ttals
