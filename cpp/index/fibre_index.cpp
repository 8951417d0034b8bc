#include "index/fibre_index.hpp"

#include "core/parallel.hpp"

namespace ttals {
namespace {

[[noreturn]] void throw_out_of_range() { throw Damage("an index or a code is out of range"); }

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
  Buffer<Range> found = directory.find(wanted, slices.rows());
  slices.fetch(found);
  values.fetch(found);
  return found;
}

void FibreIndex::decode(Range stretch, Node* indices, double* numbers) const {
  slices.for_each(stretch, [=](Count at, Key slice) { indices[at] = static_cast<Node>(slice); });
  Node largest = 0;
  for (Count at = 0; at < stretch.count; ++at) largest = std::max(largest, indices[at]);
  if (largest >= shape[mode]) throw_out_of_range();
  if (values.width() == 8 * sizeof(double)) {
    std::copy_n(values.plain_items<double>() + parts() * stretch.first, parts() * stretch.count,
                numbers);
    return;
  }
  values.for_each(stretch, [numbers, table = table](Count at, Key code) {
    if (code >= table.size()) throw_out_of_range();
    numbers[at] = table[code];
  });
}

}  // namespace ttals
