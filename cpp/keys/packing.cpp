#include "keys/packing.hpp"

#include <stdexcept>

#include "core/parallel.hpp"
#include "keys/numbering.hpp"

namespace ttals {

Buffer<Key> KeyPacker::pack(const Columns& columns, Count count) {
  Buffer<Key> keys(count);
  std::size_t written = 0;
  const auto write_pending = [&] {
    parallel_blocks(count, Count{1} << 12, [&](Count begin, Count end) {
      if (written == 0) std::fill(&keys[begin], &keys[end], 0);
      for (std::size_t step = written; step < steps_.size(); ++step) {
        const int bits = steps_[step].bits;
        const Index* indices = columns[step].indices;
        for (Count at = begin; at < end; ++at) keys[at] = keys[at] << bits | indices[at];
      }
    });
    written = steps_.size();
  };

  for (const Column& column : columns) {
    Step step{bits_for(column.size), {}};
    if (bits_ + step.bits > 64) {
      write_pending();
      step.renumbered = renumber(keys, ~Key{0} >> (64 - bits_));
      bits_ = bits_for(step.renumbered.size());
      if (bits_ + step.bits > 64) throw std::length_error("too many nonzeros for modes this large");
    }
    bits_ += step.bits;
    steps_.push_back(std::move(step));
  }
  write_pending();
  return keys;
}

void KeyPacker::unpack(Key key, Index* tuple) const {
  for (Count column = std::ssize(steps_) - 1; column >= 0; --column) {
    const auto& [bits, renumbered] = steps_[column];
    tuple[column] = static_cast<Index>(key & ((Key{1} << bits) - 1));
    key >>= bits;
    if (renumbered.size() > 0) key = renumbered[static_cast<Count>(key)];
  }
}

}  // namespace ttals
